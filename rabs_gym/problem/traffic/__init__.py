"""Where an episode's traffic comes from."""
