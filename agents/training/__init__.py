"""What trains an agent."""
