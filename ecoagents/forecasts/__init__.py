"""Many runs of an occupancy model: risks, the values of patches, and plans."""
