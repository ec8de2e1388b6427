"""Fits that sample every patch's whole history: dispersal, random effects and large webs."""
