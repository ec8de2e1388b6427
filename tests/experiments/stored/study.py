"""The measure of the folders `half_done` and `format_2`."""


def measure(rng, site, rate):
    return {"count": int(rng.poisson(rate)), "mass": len(site) * rng.random()}
