"""Online baselines in which the RABS of a fleet take account of each other."""
