"""Policies as a batch of episodes drives them, and those that follow a plan."""
