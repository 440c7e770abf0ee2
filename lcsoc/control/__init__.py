"""Solve an optimal control problem: starts for it, and the planners around the LCQP solver."""
