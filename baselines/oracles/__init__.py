"""Solvers that see the whole episode."""
