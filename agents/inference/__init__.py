"""What runs an agent, with NumPy alone."""
