"""Run with ``ecoagents app models/succession/app.py``."""

from model import Reserve

import ecoagents as eco

page = eco.ModelPage(
    Reserve,
    controls={"cutting": [0.0, 0.02, 0.1]},
    about="Canopies close over these synthetic ponds, and droughts dry them. Colour the map by the "
    "chorus frog, and see how much cutting it needs. Time is in years.",
)
