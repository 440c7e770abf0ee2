"""Run a system forward in time."""
