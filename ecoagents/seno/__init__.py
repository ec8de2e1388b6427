"""Stochastic ecological network occupancy, in one patch and in many."""
