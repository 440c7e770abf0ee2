"""The search forward in time, over modes and levels."""
