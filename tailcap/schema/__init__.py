"""What callers send and get back, as pydantic models. Nothing here loads numba."""
