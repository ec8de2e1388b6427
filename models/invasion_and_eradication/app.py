"""Run with ``ecoagents app models/invasion_and_eradication/app.py``."""

from model import Island

import ecoagents as eco

page = eco.ModelPage(
    Island,
    controls={"arrival": [0, 10, 20, 30], "eradication": [40, 60, 80, None]},
    about="Rats reach a synthetic island, and are later eradicated. The wren returns soon after, "
    "and the skink slowly.",
)
