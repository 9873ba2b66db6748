"""Traffic traces."""
