"""Policies that see no further than the forecast."""
