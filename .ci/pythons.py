"""Print the oldest and then the newest supported Python on PATH or in pyenv, one on each line."""

import os
import re
import subprocess
import sys
from pathlib import Path

OLDEST = (3, 11)

pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
folders = [*pyenv.glob("versions/*/bin"), *map(Path, os.get_exec_path())]
found = {sys.version_info[:2]: sys.executable}
for path in (path for folder in folders for path in folder.glob("python3.*")):
    name = re.fullmatch(r"python3\.(\d+)", path.name)
    if not name or (version := (3, int(name[1]))) < OLDEST or version in found:
        continue
    # A shim of pyenv's may stand for no Python, and Debian's may lack what venv needs.
    if subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode == 0:
        found[version] = str(path)
print(found[min(version for version in found if version >= OLDEST)], found[max(found)], sep="\n")
