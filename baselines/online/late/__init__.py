"""Estimates of the present traffic from late reports, and the baseline that flies by them."""
