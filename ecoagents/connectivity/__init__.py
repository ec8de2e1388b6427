"""Networks of patches built from observed movements, after Fletcher et al. (2011)."""
