"""The methods use a user's own distances and shapes."""

import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.io.making_maps import NAMES, SHAPES, hectares, save


class Watching(eco.Rule):
    def __init__(self):
        self.seen = []

    def classify(self, ponds):
        self.seen.append(ponds.isolation.tolist())
        return pd.Series("all", ponds.isolation.index)


def test_isolation_runs_along_the_river():
    before = pd.DataFrame({"frog": [1, 0, 0, 1, 0]}, list("abcde"))
    river = pd.DataFrame({"from": list("abaxc"), "to": list("bacbd"), "km": [5, 1, 7, 0.5, 9]})
    patches = eco.PatchNetwork(pd.DataFrame(index=list("xdcba"))).with_distances(river)
    with pytest.warns(eco.InputWarning, match="no row for 'e'"):
        surveys = eco.Surveys.from_frames({1: before, 2: 1 - before}, sites=patches)
    eco.PondModel(surveys, rule := Watching(), rng=1).step()
    assert np.array_equal(rule.seen[0], [np.inf, 5, 7, np.inf, np.nan], equal_nan=True)


def test_straight_distances_given_as_a_matrix_change_no_result():
    placed = eco.examples.synthetic_ponds(species=2)
    straight = eco.PatchNetwork(placed.sites).distances()
    frames = {name: placed.presence(name) for name in placed.names}
    unplaced = eco.Surveys.from_frames(frames).with_distances(straight)
    rules = {"isolation": eco.ByIsolation(np.quantile(straight, [0.05, 0.1]))}
    one, other = (eco.compare_rules(s, rules, runs=20, rng=1) for s in (placed, unplaced))
    assert one.summary() == pytest.approx(other.summary(), nan_ok=True)
    assert "distances" in other.provenance.inputs["surveys"]


def test_a_gis_file_gives_the_sites_of_surveys(tmp_path, write):
    visits = "site,year,frog\n" + "".join(f"{n},{y},{y % 2}\n" for n in NAMES[::-1] for y in (1, 2))
    surveys = eco.read_surveys(write(visits), sites=save(tmp_path / "ponds.gpkg", "EPSG:3857"))
    assert surveys.sites.loc[NAMES[0], "area"] == pytest.approx(hectares(SHAPES[0]), rel=1e-4)
    assert surveys.arrays.patches.arrays.shapes is not None


@pytest.fixture(scope="module")
def two_rivers():
    patches, moves = eco.examples.synthetic_movements()
    patches = patches.select(patches.names[:14])
    side = np.arange(14) % 2
    joined = side[:, None] == side
    bare = eco.PatchNetwork(patches.table[["area"]])
    return (
        bare.with_distances(patches.distances().where(joined, np.inf)),
        moves.iloc[:14, :14],
        joined,
    )


@pytest.mark.filterwarnings("ignore:.*converged")
@pytest.mark.parametrize(
    "construction",
    [
        eco.MaxDistance(),
        eco.TheoreticalKernel(),
        eco.EmpiricalKernel(),
        eco.SenderReceiver(chains=1, draws=30, warmup=30),
        eco.LatentSpace(chains=1, draws=30, warmup=30),
    ],
    ids=lambda construction: construction.name,
)
def test_no_construction_links_what_cant_be_reached(two_rivers, construction):
    patches, moves, joined = two_rivers
    fit = construction.fit(patches, moves * joined, rng=1)
    assert not fit.probabilities.to_numpy()[~joined].any() and fit.links.to_numpy().any()
    with pytest.raises(eco.InputError, match="the distances give no way"):
        construction.fit(patches, moves, rng=1)


def test_unreachable_pairs_are_in_no_likelihood(two_rivers):
    patches, moves, joined = two_rivers
    lengths, counts = patches.distances().to_numpy(), moves.to_numpy()
    pairs = joined & ~np.eye(14, dtype=bool)
    chance = np.exp(-lengths[pairs] / np.average(lengths[pairs], weights=counts[pairs]))
    deviance = -2 * np.log(np.where(counts[pairs] > 0, chance, 1 - chance)).sum()
    table = eco.aic_table(patches, moves * joined, [eco.TheoreticalKernel()])
    assert table.loc["theoretical kernel (as built)", "deviance"] == pytest.approx(deviance)
