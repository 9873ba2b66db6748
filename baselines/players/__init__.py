"""Players: adapters that let one loop play a batch of episodes with any kind of policy."""
