"""What every model stands on: the landscape, its agents, and the schedulers."""
