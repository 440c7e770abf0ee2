"""What lies behind `jit`. Nothing here is loaded before the first call of a kernel."""
