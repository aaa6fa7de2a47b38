# The benchmark is a command, not a test, and its peers are an extra.
collect_ignore_glob = ["*.py"]
