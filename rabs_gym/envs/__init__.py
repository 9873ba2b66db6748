"""Running episodes, what a policy observes of them, and the envs on top."""
