"""Optimal variables that are learned from simulated weights. It knows only arrays."""
