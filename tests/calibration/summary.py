def print_summary():
    pass
