"""Symbols that behave as numpy's numbers and arrays do. They import CasADi, so they are loaded on first use."""
