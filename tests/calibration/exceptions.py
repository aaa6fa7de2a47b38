def excuse(rate):
    return None
