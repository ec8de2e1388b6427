import numpy as np
import pytest

import ecoagents as eco
from tests.sampling import counts_agree

CHAIN = eco.FoodWeb.from_links([("hare", "grass"), ("fox", "hare"), ("fox", "fox")])


def test_basal_species_grow_and_consumers_take_their_resources_sites():
    strength = {("hare", "grass"): 5, ("fox", "hare"): 7, ("fox", "fox"): 1}
    omega = eco.omega_from_web(CHAIN, growth=2, strength=strength)
    assert list(omega.index) == list(omega.columns) == ["empty", "grass", "hare", "fox"]
    assert omega.to_numpy().tolist() == [[0, 0, 0, 0], [2, 0, 0, 0], [0, 5, 0, 0], [0, 0, 7, 0]]
    model = eco.SNIM(omega, immigration=0.01, death=0.5, habitat=1000, initial=100)
    links = model.result().realized_links
    assert set(zip(links.consumer, links.resource, strict=True)) == set(CHAIN.links[:2])


def test_species_that_eat_each_other_are_warned_of():
    with pytest.warns(eco.InputWarning, match="eat each other.*'a and b'"):
        eco.omega_from_web(eco.FoodWeb([("a", "p"), ("a", "b"), ("b", "a")]))


def test_ranges_are_drawn_from_and_the_seed_is_kept():
    omega = eco.omega_from_web(CHAIN, strength=(1, 2))
    assert 1 < omega.loc["fox", "hare"] < 2
    assert omega.equals(eco.omega_from_web(CHAIN, strength=(1, 2), rng=omega.attrs["seed"]))
    growth = eco.omega_from_web(eco.cascade_web(30, rng=1), growth=(5, 6), rng=1)["empty"]
    assert growth[growth > 0].between(5, 6).all() and growth.nunique() > 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"growth": {"hare": 1}}, "no value for the basal species 'grass'"),
        ({"growth": {"grass": 1, "gras": 1}}, "Did you mean 'grass'"),
        ({"strength": {("grass", "hare"): 1}}, r"only links \(consumer, resource\)"),
        ({"strength": {("hare", "grass"): 1}}, "no value for.*fox"),
        ({"strength": (2, 1)}, "high end of strength"),
        ({"strength": [1, 2, 3]}, "one number or a range"),
        ({"strength": None}, "strength must be a finite number"),
    ],
)
def test_bad_rates_for_a_web_are_refused(options, message):
    with pytest.raises(eco.InputError, match=message):
        eco.omega_from_web(CHAIN, **options)


@pytest.mark.parametrize(("size", "connectance"), [(1, 0), (10, 0), (10, 0.45), (50, 0.1)])
def test_a_random_matrix_has_the_connectance_asked_for(size, connectance):
    omega = eco.random_omega(size, connectance, rng=1).to_numpy()
    links = omega[1:, 1:] > 0
    assert links.sum() == round(connectance * size**2) and not (links & links.T).any()
    assert not omega[0].any() and ((omega[1:, 0] > 2) & (omega[1:, 0] < 4)).all()


def test_every_random_link_is_as_likely_as_any_other():
    seen = sum(eco.random_omega(4, 0.125, rng=seed).to_numpy()[1:, 1:] > 0 for seed in range(400))
    assert counts_agree(seen.ravel(), (1 - np.identity(4)).ravel() / 12)
    assert not counts_agree(seen.ravel(), np.triu(np.ones((4, 4)), 1).ravel() / 6)


def test_an_impossible_random_matrix_is_refused():
    with pytest.raises(eco.InputError, match="up to 0.45; got 0.5"):
        eco.random_omega(10, 0.5)
    with pytest.raises(eco.InputError, match="limit of 5,000"):
        eco.random_omega(10**9)
