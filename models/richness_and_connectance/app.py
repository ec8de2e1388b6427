"""Run with ``ecoagents app models/richness_and_connectance/app.py``."""

from model import CONNECTANCE, IMMIGRATION, RandomCommunity

import ecoagents as eco

page = eco.ModelPage(
    RandomCommunity,
    controls={"connectance": CONNECTANCE, "immigration": IMMIGRATION},
    about="Fifty synthetic species start equally common. How many last depends on their links "
    "and on immigration.",
)
