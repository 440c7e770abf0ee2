"""Quadratic programs with linear complementarity constraints. This package knows nothing of control."""
