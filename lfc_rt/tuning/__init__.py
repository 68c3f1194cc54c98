"""Offline tuning: one optimiser a file, the search space and the objective."""
