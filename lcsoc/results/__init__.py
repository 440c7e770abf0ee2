"""Trajectories by name, with their plots and exports."""
