"""Model predictive control, and closed loops to try it in."""
