"""Run with ``ecoagents app models/movement_to_persistence/app.py``."""

from model import Metapopulation, fit_networks

import ecoagents as eco

PATCHES, MOVEMENTS = eco.examples.synthetic_movements()
WEIGHTS = {"observed": MOVEMENTS > 0}
WEIGHTS |= {name: fit.probabilities for name, fit in fit_networks(PATCHES, MOVEMENTS).items()}


def metapopulation(
    network: str = "observed", dispersal: float = 0.4, rng: int = 1
) -> Metapopulation:
    """The species on one of the networks."""
    return Metapopulation(PATCHES.with_weights(WEIGHTS[network]), dispersal=dispersal, rng=rng)


page = eco.ModelPage(
    metapopulation,
    controls={"network": list(WEIGHTS), "dispersal": [0.1, 0.2, 0.4, 0.8]},
    about="One species lives on a network that was built from synthetic movements. The more "
    "links a construction assumes, the safer the species looks.",
)
