"""Compiled pivoting for sequences of small, dense linear complementarity problems."""
