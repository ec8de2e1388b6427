import pickle

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco

CHAIN = [("h", "p"), ("f", "h")]


@pytest.mark.parametrize("value", [-1, np.inf, np.nan, None, "1", True])
def test_a_bad_rate_is_named(value):
    with pytest.raises(eco.InputError, match="extinction of 'fox' must be a finite number"):
        eco.Rates(colonization=1, extinction={"fox": value})
    with pytest.raises(eco.InputError, match=r"competition of \('a', 'b'\)"):
        eco.Rates(colonization=1, extinction=1, competition={("a", "b"): value})


def test_rates_keep_their_own_copy():
    given = {"a": 1}
    rates = eco.Rates(colonization=given, extinction=1)
    given["a"] = 2
    assert pickle.loads(pickle.dumps(rates)) == rates and rates.colonization == {"a": 1}


def test_the_matrices_of_box_2_are_victim_by_actor():
    names = ["a", "b", "h"]
    rates = eco.Rates.from_matrices(
        colonization=1,
        extinction=1,
        K=[[0, 0, 0.7], [0, 0, 0], [0, 0, 0]],
        M=pd.DataFrame([[1, 0.5], [0.2, 1]], names[:2], names[:2]),
        D=[[0, 0.9, 0], [0.1, 0, 0], [0, 0, 0]],
        species=names,
    )
    assert rates.consumer_effect == {("h", "a"): 0.7}
    assert dict(rates.competition) == pytest.approx({("b", "a"): 0.45, ("a", "b"): 0.02})


def test_the_allometric_law_by_hand():
    web = eco.FoodWeb(
        [("h", "a"), ("h", "b"), ("h", "h")], traits={"niche": {"a": 0, "b": 0.5, "h": 1}}
    )
    model = eco.SENO(web, area=5, area_scale=4)
    a, b, h = (model.species[name] for name in "abh")
    found = [
        b.colonization_rate(None),
        b.extinction_rate(None),
        h.effect_on(b, None),
        a.effect_on(b, None),
    ]
    assert found == pytest.approx([0.085 * 20, 10 / 20, 0.087 * 100 * 10 / (20 * 2), 0.5 * 10 / 30])
    law = eco.Allometric(
        size_exponent=0.5, extinction_area_exponent=2, colonization_area_exponent=0
    )
    h = eco.SENO(web, rates=law, area=5).species["h"]
    assert [h.colonization_rate(None), h.extinction_rate(None)] == pytest.approx([0.085, 10 / 25])


@pytest.mark.parametrize(
    ("traits", "source", "sizes"),
    [
        (None, "trophic level", [1, 10, 100]),
        ({"mass": {"p": 1e4, "h": 1, "f": 10}}, "body mass", [100, 1, 100**0.25]),
        ({"mass": {"p": 5, "f": 1}}, "body mass (trophic level for 1 without one)", [100, 10, 1]),
    ],
)
def test_where_body_size_comes_from(traits, source, sizes):
    found = eco.Allometric().body_sizes(eco.FoodWeb(CHAIN, traits=traits))
    assert found.name == source and found.tolist() == pytest.approx(sizes)


def test_a_missing_mass_warns_and_a_negative_one_is_refused():
    with pytest.warns(eco.InputWarning, match="missing mass of 'h'"):
        eco.SENO(eco.FoodWeb(CHAIN, traits={"mass": {"p": 5, "f": 1}}))
    with pytest.raises(eco.InputError, match="mass of 'p'"):
        eco.SENO(eco.FoodWeb(CHAIN, traits={"mass": {"p": -999}}))
