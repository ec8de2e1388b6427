import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import ecoagents as eco
from tests.sampling import mean_agrees


def web_of(text):
    """'a>b' is 'b eats a'."""
    return eco.FoodWeb.from_links([pair.split(">")[::-1] for pair in text.split()])


@pytest.mark.parametrize(
    ("text", "levels"),
    [("a>b a>c b>c c>d", [1, 2, 2.5, 3.5]), ("p>a p>b a>b b>a", [1, 3, 3]), ("p>p p>h", [1, 2])],
)
def test_trophic_levels(text, levels):
    assert web_of(text).trophic_levels().tolist() == levels


def test_self_links_and_weights_in_levels():
    web = web_of("p>p p>h p>c h>c c>c")
    assert web.basal == ("p",) and web.connectance == 5 / 9
    assert web.trophic_levels(self_links=True).tolist() == [1, 2, 3]
    assert web.trophic_levels(weights={"p": 0.75, "h": 0.25, "c": 1})["c"] == 2.25


def test_unrooted_species_are_named_and_have_no_level():
    with pytest.warns(eco.InputWarning, match="'x', 'y', 'z'"):
        web = web_of("p>h x>y y>z z>x x>h")
    assert web.trophic_levels().fillna(0).tolist() == [1, 2, 0, 0, 0]


def test_matrices_are_matched_by_label():
    web = eco.FoodWeb.from_matrix(pd.DataFrame(np.identity(2), ["grass", "hare"], ["hare", "fox"]))
    assert web == web_of("grass>hare hare>fox")
    assert eco.FoodWeb.from_matrix(web.to_matrix().iloc[::-1]) == web
    assert eco.FoodWeb.from_matrix(web.to_matrix().T, consumers="rows") == web
    assert eco.FoodWeb.from_matrix([[0, 0.4], [0, 0]]).weights == {("2", "1"): 0.4}


def test_networkx_edges_run_from_resource_to_consumer():
    web = eco.FoodWeb([("h", "p")], traits={"mass": {"h": 2.0}}, weights={("h", "p"): 0.5})
    graph = web.to_networkx()
    assert list(graph.edges(data="weight")) == [("p", "h", 0.5)]
    back = eco.FoodWeb.from_networkx(graph)
    assert back == web and back.weights == web.weights and back.traits.equals(web.traits)


def test_a_web_cannot_be_changed():
    web = eco.examples.lafferty_dunne()
    traits = web.traits
    traits["niche"] = 0
    assert web.with_traits({"mass": {"1": 3}}).traits.shape == (10, 2)
    assert web.traits.shape == (10, 1) and web.traits["niche"].min() == 0.05
    assert pickle.loads(pickle.dumps(web)) == web and len(web.links) == 17
    with pytest.raises(AttributeError):
        web.links = ()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: eco.FoodWeb([]), "at least one"),
        (lambda: eco.FoodWeb(["ab"]), "must be a pair"),
        (lambda: eco.FoodWeb([("a", np.nan)]), "keep_default_na"),
        (lambda: eco.FoodWeb([("a", "b")], species=["a"]), "Unknown species 'b'"),
        (
            lambda: eco.FoodWeb([("a", "b")], traits=pd.DataFrame({"m": [1, 2]})),
            "indexed by species",
        ),
        (lambda: eco.FoodWeb([(i, i + 1) for i in range(5000)]), "limit of 5,000"),
        (lambda: eco.FoodWeb.from_matrix([[0, -1], [0, 0]]), "row '1', column '2'"),
        (lambda: eco.FoodWeb.from_matrix([[0, 1, 0]]), "square"),
        (lambda: eco.FoodWeb.from_networkx(nx.path_graph(2)), "DiGraph"),
        (lambda: eco.niche_web(50, 0.6), "below 0.5"),
        (lambda: eco.niche_web(50, 0.001), "Raise the connectance"),
        (lambda: eco.cascade_web(10, 0.48), "at most 0.45"),
        (lambda: eco.niche_web(10**9), "limit of 5,000"),
    ],
)
def test_bad_webs(make, message):
    with pytest.raises(eco.InputError, match=message):
        make()


@pytest.mark.parametrize("generate", [eco.niche_web, eco.cascade_web])
def test_generators_keep_their_promises(generate):
    web = generate(50, connectance=0.2, rng=1)
    assert web == generate(50, connectance=0.2, rng=1) != generate(50, connectance=0.2, rng=2)
    assert web.connectance == pytest.approx(0.2, rel=0.05) and not web.unrooted
    assert nx.is_weakly_connected(web.to_networkx())
    found = [generate(60, 0.25, tolerance=10, rng=seed).connectance for seed in range(150)]
    assert mean_agrees(found, 0.25) and not mean_agrees(found, 0.23)


def test_niche_diets_are_intervals_and_cascades_have_no_loops():
    web = eco.niche_web(40, 0.15, rng=3)
    for diet in filter(None, ([int(r) for r in web.resources(s)] for s in web.species)):
        assert sorted(diet) == list(range(min(diet), max(diet) + 1))
    assert all(int(a) > int(b) for a, b in eco.cascade_web(40, 0.15, rng=3).links)
