"""The impact of an invader on a food web, by the generalized model of Doizy et al. (2018)."""
