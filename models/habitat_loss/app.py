"""Run with ``ecoagents app models/habitat_loss/app.py``."""

from model import Fragmented

import ecoagents as eco

page = eco.ModelPage(
    Fragmented,
    controls={"loss": [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8], "dispersal": [0.1, 0.2, 0.4]},
    about="A share of these synthetic meadows is destroyed, and no mainland resupplies them. As "
    "the loss grows, the top of the web goes first.",
)
