"""Run with ``ecoagents app models/fish_ponds/app.py``."""

from model import FishPonds

import ecoagents as eco

page = eco.ModelPage(
    FishPonds,
    controls={"remove_fish": [False, True]},
    about="In these synthetic ponds, newts suffer from fish. Remove the fish after the last "
    "survey, at step 3, and watch the newts.",
)
