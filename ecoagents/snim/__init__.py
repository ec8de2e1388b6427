"""The stochastic network interaction model: individuals that compete for sites."""
