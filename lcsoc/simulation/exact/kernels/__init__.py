"""Compiled: the modes of a system, the choice among them, and the flow within one."""
