"""The stochastic network interaction model: individuals that compete for a fixed number of sites."""
