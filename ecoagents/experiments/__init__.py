"""Replicates and sweeps on any executor, and the folder that keeps their results."""
