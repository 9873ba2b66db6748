"""Pictures of episodes, and the style of all plots. Private: import the module you need."""
