"""The shipped agents: one file of plain arrays for each scenario."""
