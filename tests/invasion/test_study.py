import pytest

import ecoagents as eco
from models.island_invasion import model


def test_the_synthetic_island_repeats_the_findings_of_doizy_2018():
    with pytest.warns(eco.InputWarning, match="count as producers"):
        comparison = model.study(stable=100, sensitivity_draws=10)
    impact = comparison.full
    assert len(impact.median) == 227
    assert impact.assumed_producers == tuple(model.members("invertebrate")[-model.UNSTUDIED :])
    winners = model.false_winners(impact)
    assert winners["food listed"] < 0 < winners["no food listed"]
    birds = impact.median.loc[model.members("bird"), "rat"]
    assert (birds[:16] < 0).all() and (birds[16:] > 0).all()
    assert set(impact.groups[impact.influence.nlargest(10).index]) <= {"bird", "reptile"}
