"""What lies behind `jit`. Nothing here loads numba before the first call of a kernel."""
