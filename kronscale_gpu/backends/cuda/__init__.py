def find_backend():
    return None
