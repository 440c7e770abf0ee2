"""Optimal control of nonlinear models, by a sequence of LCQPs. It is loaded on first use."""
