from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.sampling import agrees
from tests.seno.reference import Reference, chain, random_case

each_scheduler = pytest.mark.parametrize(
    ("scheduler", "events"),
    [(eco.NextReaction, 500_000), (eco.Direct, 200_000), (eco.FirstReaction, 20_000)],
)


def network(weights, **columns):
    return eco.PatchNetwork(pd.DataFrame(columns, index=list("abcd"[: len(weights)])), weights)


@each_scheduler
def test_two_patches_with_a_one_way_link(scheduler, events):
    rates = eco.Rates(
        colonization={"p": 0.5, "h": 0.1}, extinction={"p": 1, "h": 0.5}, consumer_effect=0.5
    )
    options = {"rates": rates, "dispersal": {"p": 2, "h": 3}, "scheduler": scheduler(), "rng": 1}
    model = eco.Metacommunity(chain("p", "h"), network([[0, 1], [0, 0]]), **options)
    expected = np.array([[0.328125, 0.015625], [0.480899, 0.031002]])
    result = model.run(events=events)
    assert agrees(result.occupancy, expected, result.standard_error)
    assert not agrees(result.occupancy, expected[::-1], result.standard_error)
    assert model.exact().occupancy.to_numpy() == pytest.approx(expected, abs=5e-7)


@each_scheduler
@pytest.mark.parametrize("rescue", [0, 1.5])
def test_directed_weights_and_rescue_match_the_master_equation(scheduler, events, rescue):
    web, rates = random_case(2, size=3)
    weights = np.array([[0, 2, 0.3], [0, 0, 1], [0.5, 0.1, 0]])
    spread = {"dispersal": {"s0": 1, "s1": 0.4, "s2": 2}, "rescue": rescue, "mainland": 0.2}
    model = eco.Metacommunity(
        web, network(weights), rates=rates, scheduler=scheduler(), rng=1, **spread
    )
    expected = Reference.of(web, rates, weights=weights, **spread).occupancy()
    result = model.run(events=events)
    assert agrees(result.occupancy, expected, result.standard_error)
    assert model.exact().occupancy.to_numpy() == pytest.approx(expected)


def test_without_dispersal_each_patch_is_a_seno():
    web, areas = eco.examples.lafferty_dunne(), [1.0, 2.5, 1.0, 4.0]
    patches = network(np.ones((4, 4)), area=areas)
    result = eco.Metacommunity(web, patches, dispersal=0, area_scale=10, rng=1).run(events=10**6)
    expected = [eco.SENO(web, area=10 * area).exact().occupancy for area in areas]
    assert agrees(result.occupancy, expected, result.standard_error)


def test_levins():
    size = 400
    patches = eco.PatchNetwork(
        pd.DataFrame(index=range(size)), np.full((size, size), 1 / (size - 1))
    )
    rates = eco.Rates(colonization=0, extinction=0.5)
    model = eco.Metacommunity(chain("a"), patches, rates=rates, dispersal=2, mainland=0, rng=1)
    row = model.run(time=2000, burn_in=20).by_species().loc["a"]
    assert agrees(row["occupancy"], 1 - 0.5 / 2, row["standard_error"] + 0.2 / size)


def test_suitability_kernels_and_traits_match_the_master_equation():
    class Fish(eco.Species):
        def extinction_rate(self, patch):
            return super().extinction_rate(patch) * (10 if patch.traits["dries"] else 1)

        def dispersal_rate(self):
            return 3 * super().dispersal_rate()

    patches = network(np.zeros((2, 2)), x=[0, 1], y=[0, 0], dries=[True, False])
    model = eco.Metacommunity(
        chain("a"),
        patches,
        rates=eco.Rates(colonization=1, extinction=0.3),
        kernels={"a": eco.ExponentialKernel(2)},
        suitability={"a": 0.5, "b": 1},
        mainland={"a": 2},
        species_class=Fish,
        rng=1,
    )
    weights = np.exp(-0.5) * np.array([[0, 1], [0.5, 0]])
    rates = (lambda s, p: [1, 0][p]), (lambda s, p: [3, 0.3][p]), (lambda a, v, p: 0)
    expected = Reference(chain("a"), *rates, weights, {"a": 3}).occupancy()
    result = model.run(events=300_000)
    assert agrees(result.occupancy, expected, result.standard_error)


def test_an_unsuitable_patch_stays_empty():
    suitability = pd.DataFrame({"p": [1, 0]}, index=["b", "a"])
    model = eco.Metacommunity(
        chain("p", "h"), network(np.ones((2, 2))), suitability=suitability, rng=1
    )
    assert not model.species["p"].introduce("a")
    occupancy = model.run(time=50).occupancy
    assert occupancy.loc["a"].sum() == 0 < occupancy.loc["b"].min()


def test_diversity_through_time_by_hand():
    start = {"a": ["p", "h", "f"], "b": ["p"]}
    still = eco.Rates(colonization=0, extinction=0)
    model = eco.Metacommunity(
        chain("p", "h", "f"), network(np.zeros((4, 4))), rates=still, dispersal=0, initial=start
    )
    model.schedule_event(model.patches["d"].destroy, at=1)
    model.schedule_event(model.species["h"].eradicate, at=1.5)
    result = model.run(time=2.5)
    assert result.diversity.index.tolist() == [0, 1, 2, 2.5]
    expected = [[1, 3, 3, 1], [4 / 3, 9 / 4, 3, 4 / 3], *[[2 / 3, 3 / 2, 1, 2 / 3]] * 2]
    assert result.diversity.to_numpy() == pytest.approx(np.array(expected))
    assert result.regional_occupancy.loc[1].tolist() == [0.5, 0.25, 0.25]
    assert result.extinction_time.fillna(-1).tolist() == [-1, 1.5, 1.5]


def test_a_long_time_series_is_thinned():
    model = eco.Metacommunity(chain("a"), network(np.ones((2, 2))), rng=1)
    assert model.run(time=5000).diversity.index.tolist() == list(range(0, 5001, 8))


def test_regional_extinction_ends_a_run_and_an_introduction_revives_it():
    rates = eco.Rates(colonization=0, extinction=1)
    model = eco.Metacommunity(chain("a"), eco.lattice_patches(3), rates=rates, dispersal=0.3, rng=1)
    with pytest.warns(eco.InputWarning, match="no further event"):
        result = model.run(events=10**6)
    assert result.extinction_time["a"] == model.time
    model.dispersal = 100
    model.refresh_rates()
    model.species["a"].introduce("5")
    assert model.run(time=1).final.to_numpy().sum() >= 8


def test_arrivals_that_can_never_succeed_end_a_run():
    rates = eco.Rates(colonization=0, extinction=0)
    patches = network([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    model = eco.Metacommunity(chain("s"), patches, rates=rates, initial={"a": ["s"]}, rng=1)
    with pytest.warns(eco.InputWarning, match="no further event"):
        assert model.run(events=5).events == 0


def test_eradication_tells_the_hooks_of_every_patch():
    class Counted(eco.Species):
        calls = 0

        def on_extinction(self, patch, cause):
            assert self.occupancy == 0
            self.calls += 1

    model = eco.Metacommunity(chain("p", "h"), eco.lattice_patches(100), species_class=Counted)
    model.species["p"].eradicate()
    assert [agent.calls for agent in model.species.values()] == [10_000, 10_000]


def test_the_patches_are_a_mesa_network():
    model = eco.Metacommunity(chain("a"), eco.lattice_patches(3), rng=1)
    assert sorted(agent.name for agent in model.grid["5"].neighborhood.agents) == list("2468")
    twin = model.copy()
    assert twin.grid["5"].agents == [twin.patches["5"]]


def test_doubtful_landscapes_warn():
    far = eco.random_patches(5, extent=1e4, rng=1)
    with pytest.warns(eco.InputWarning, match="no weights"):
        eco.Metacommunity(chain("a"), far)
    with pytest.warns(eco.InputWarning, match="near 0"):
        eco.Metacommunity(chain("a"), far.with_kernel(eco.ExponentialKernel(2)))
    with pytest.warns(eco.InputWarning, match="'h' can't stay"):
        eco.Metacommunity(chain("p", "h"), far, dispersal=0, initial=["h"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dispersal": -1}, "dispersal must be"),
        ({"dispersal": {"p": 1}}, "no value for 'h'"),
        ({"mainland": {"z": 1}}, "Unknown patch 'z'"),
        ({"rescue": np.nan}, "rescue must be"),
        ({"suitability": pd.DataFrame({"p": [1, 2]}, index=["a", "b"])}, "'p' in 'b'"),
        ({"suitability": pd.DataFrame({"p": [1]}, index=["a"])}, "no row for the patches 'b'"),
        ({"initial": {"p": ["a"]}}, "maps patches to their species"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(eco.InputError, match=message):
        eco.Metacommunity(chain("p", "h"), network(np.ones((2, 2))), **options)


def test_too_many_pairs_are_refused():
    with pytest.raises(eco.InputError, match="limit of 50,000,000"):
        eco.Metacommunity(eco.niche_web(600, rng=1), eco.lattice_patches(300))


def test_every_error_of_a_run_that_has_not_settled_warns():
    rates = eco.Rates(colonization=0, extinction=1)
    options = {"rates": rates, "dispersal": 0, "rng": 1}
    result = eco.Metacommunity(chain("p", "h"), eco.lattice_patches(30), **options).run(time=0.1)
    with pytest.warns(eco.InputWarning, match="too short"):
        assert np.isnan(result.richness_error)
    options |= {"dispersal": 0.6, "mainland": 0, "initial": 0.05}  # it spreads from a few patches
    result = eco.Metacommunity(chain("p", "h"), eco.lattice_patches(20), **options).run(time=60)
    for read in (lambda: result.richness_error, result.by_species):
        with pytest.warns(eco.InputWarning, match="too small"):
            read()


def test_a_group_with_a_member_that_cannot_move_warns():
    needs, patches = eco.Needs(groups=[("p", "h")]), network([[0, 1], [1, 0]])
    with pytest.warns(eco.InputWarning, match="'p', 'h' can't disperse"):
        eco.Metacommunity(chain("p", "h"), patches, needs=needs, dispersal={"p": 0, "h": 5})


@pytest.mark.parametrize("first", [(2, 1), (0, 0), (0.1, 3)])
def test_enemies_whose_shares_of_the_harm_differ_by_patch(first):
    effects = {"a": dict(zip("xy", first, strict=True)), "b": {"x": 4, "y": 2}}

    class Eater(eco.Species):
        def effect_on(self, other, patch):
            return effects[patch.name][self.name]

    web = eco.FoodWeb([("x", "p"), ("y", "p")])
    rates = eco.Rates(colonization={"p": 3, "x": 4, "y": 0.3}, extinction=dict.fromkeys("pxy", 0.5))
    options = {"rates": rates, "species_class": {"x": Eater, "y": Eater}, "dispersal": 0, "rng": 1}
    result = eco.Metacommunity(web, network([[0, 0], [0, 0]]), **options).run(events=400_000)

    def alone(patch):
        given = {(eater, "p"): rate for eater, rate in effects[patch].items()}
        return Reference.of(web, replace(rates, consumer_effect=given)).occupancy()

    for patch, other in ("ab", "ba"):
        found, error = result.occupancy.loc[patch], result.standard_error.loc[patch]
        assert agrees(found, alone(patch), error) and not agrees(found, alone(other), error)
