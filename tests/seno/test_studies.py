from pathlib import Path

import ecoagents as eco
from models.invasion_and_eradication import model as invasion
from models.succession import model as succession


def test_the_wren_recovers_before_the_skink():
    table = invasion.study(replicates=60, workers=1)
    share = table.groupby(["eradication", "year"])[["rat", "wren", "skink"]].mean()
    assert share.loc[("never", 15), "rat"] == share.loc[("in year 60", 80), "rat"] == 0
    after = share.loc["in year 60", 80]
    assert (
        after["wren"] > after["skink"] + 0.3
        and after["wren"] > share.loc[("never", 80), "wren"] + 0.3
    )


def test_cutting_brings_back_the_frog_that_needs_sun():
    held = succession.study(replicates=12, workers=1).groupby("cutting").mean()
    assert held.loc[0, "chorus frog"] < 0.25 < 0.45 < held.loc[0.1, "chorus frog"]
    assert (held["wood frog"] > 0.7).all()


def test_higher_trophic_levels_go_first():
    plan = Path(__file__).parents[2] / "models" / "habitat_loss" / "experiment.toml"
    table = eco.Experiment.from_file(plan, replicates=1).run(workers=1)
    endured = table[table["surviving"] > 0].groupby("trophic_level")["loss"].max().tolist()
    assert (
        len(endured) == 4
        and endured == sorted(endured, reverse=True)
        and endured[0] > endured[-1] + 0.2
    )
