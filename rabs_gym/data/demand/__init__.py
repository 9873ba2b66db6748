"""Demand that was not measured at the sites, and how it reaches them."""
