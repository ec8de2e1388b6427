import numpy as np
import pandas as pd
import pytest

import ecoagents as eco

LINKS = [("moth", "oak"), ("slug", "fern"), ("wren", "moth"), ("wren", "slug"), ("owl", "wren")]
GROUPS = {
    **{"oak": "Plants", "fern": "Plants", "moth": "invertebrate", "slug": "invertebrate"},
    **{"wren": "bird", "owl": "bird"},
}
MASS = {"oak": 1e4, "fern": 1.0, "moth": 1e-4, "slug": 1e-4, "wren": 1.0, "owl": 1e4}


def wood(**traits):
    return eco.FoodWeb(LINKS, species=GROUPS, traits={"group": GROUPS, "mass": MASS} | traits)


def run(web=None, invaders=None, **options):
    quick = {"draws": 300, "sensitivity_draws": 0, "rng": 1}
    return eco.invasion_impact(wood() if web is None else web, invaders, **quick | options)


def turnover(web, **options):
    return run(web, {"cat": ["wren"]}, producers=["oak", "fern"], **options).parameters["turnover"]


def test_turnover_from_mass_has_no_unit():
    assert turnover(wood()).tolist() == pytest.approx([0.1, 1, 10, 10, 1, 0.1])
    in_grams = wood(mass={name: 1000 * mass for name, mass in MASS.items()})
    np.testing.assert_allclose(turnover(in_grams), turnover(wood()))


def test_life_span_comes_before_mass():
    assert set(turnover(wood(life_span=dict.fromkeys(MASS, 4)))) == {0.25}


def test_turnover_from_groups_is_a_guess_unless_asked_for():
    assert turnover(wood(), turnover="group").tolist() == [1, 1, 2, 2, 0.1, 0.1]
    with pytest.warns(eco.InputWarning, match="guessed from the life spans that Doizy"):
        assert turnover(wood(mass={})).tolist() == [1, 1, 2, 2, 0.1, 0.1]


def test_turnover_without_traits():
    with pytest.warns(eco.InputWarning, match="guessed from trophic level"):
        found = turnover(eco.FoodWeb(LINKS))
    assert found[["oak", "wren"]].tolist() == pytest.approx([1, 0.1])


def test_gaps_in_turnover_are_filled_and_named():
    with pytest.warns(eco.InputWarning) as caught:
        found = turnover(wood(life_span={"oak": 100, "wren": 2}))
    assert found.tolist() == pytest.approx([0.01, 0.01, 2, 2, 0.5, 0.5])
    assert "rest of their group: 'fern', 'owl'" in str(caught[0].message)
    assert "in years: 'moth', 'slug'" in str(caught[1].message)
    with pytest.warns(eco.InputWarning, match="nearest in trophic level: 'owl'"):
        found = turnover(wood(group={}, mass=MASS | {"owl": np.nan}))
    assert found["owl"] == pytest.approx(found["wren"])


def test_a_species_overrides_its_group():
    rates = {"owl": 9, "bird": 3, "Plants": 1, "invertebrate": 2}
    assert turnover(wood(), turnover=rates).tolist() == [1, 1, 2, 2, 3, 9]
    diets = run(invaders={"rat": {"oak": 0, "Plants": 0.3, "wren": None}}, strength=0.2).diets
    assert diets["rat"].tolist() == [0, 0.3, 0, 0, 0.2, 0]
    assert run(invaders={"cat": ["bird", "wren"]}).diets["cat"].tolist() == [0, 0, 0, 0, 0.1, 0.1]


def test_changed_parameters_leave_the_rest_of_table_1():
    changes = {"predation_share": (0.1, 0.2), "prey_exponent": {"owl": 2, "bird": (0.6, 0.7)}}
    table = run(parameters=changes, draws=1000).parameters
    assert table["predation_share_high"].tolist() == [0.2] * 5 + [0]  # nothing eats the owl
    assert table["prey_exponent_low"].tolist() == [0.5] * 4 + [0.6, 2]
    assert table["mortality_exponent_low"].tolist() == [1] * 5 + [2]


def test_the_invaders_of_eq_8():
    diets = run(eco.examples.five_groups()).diets
    assert {name: set(diets.index[diets[name] == 0.1]) for name in diets} == {
        "carnivore": {"bird", "reptile"},
        "herbivore": {"plant", "fungus"},
        "insectivore": {"invertebrate"},
        "omnivore": {"plant", "invertebrate", "bird", "reptile"},
    }
    assert run(eco.examples.five_groups(), diets).diets.equals(diets)
    assert run(invaders={"goat": "herbivore"}).diets["goat"].tolist() == [0.1, 0.1, 0, 0, 0, 0]


def test_standard_invaders_say_what_they_guess():
    with pytest.warns(eco.InputWarning, match="guessed from trophic level"):
        diets = run(wood(group={}), "carnivore", producers=["oak", "fern"]).diets
    assert diets["carnivore"].tolist() == [0, 0, 0, 0, 0.1, 0.1]
    with pytest.warns(eco.InputWarning, match="eat none of these species.*'owl'"):
        run(wood(group=GROUPS | {"owl": "raptor"}), ["carnivore"])


def test_a_name_with_two_meanings_is_a_warning():
    with pytest.warns(eco.InputWarning, match="both a species and a group"):
        diets = run(wood(group=GROUPS | {"owl": "wren"}), {"cat": ["wren"]}).diets
    assert diets["cat"].sum() == 0.1
    groups = {"herbivore": "insect", "plant": "plant"}
    web = eco.FoodWeb([("herbivore", "plant")], traits={"group": groups})
    with pytest.warns(eco.InputWarning, match="eat the web's 'herbivore'"):
        diets = run(web, {"x": "herbivore", "herbivore": "herbivore"}, turnover=1).diets
    assert diets.idxmax().tolist() == ["herbivore", "plant"]
    with pytest.raises(eco.InputError, match="nothing for the paper's carnivore"):
        run(web, "carnivore", turnover=1)


def test_producers_for_want_of_listed_food_are_named():
    links = [link for link in LINKS if link[0] != "slug"] + [("moth", "fern"), ("slug", "slug")]
    web = eco.FoodWeb(links, traits=wood().traits)
    with pytest.warns(eco.InputWarning, match=r"no food is listed for them: 'slug'\."):
        assert run(web).assumed_producers == ("slug",)
    assert run(web, producers=["slug"]).assumed_producers == ()
    with pytest.warns(eco.InputWarning, match="no food is listed for them: 'oak', 'fern'"):
        run(wood(group={}), {"cat": ["wren"]})


def test_unrooted_species_are_named():
    with pytest.warns(eco.InputWarning, match="unrooted"):
        web = eco.FoodWeb([("hare", "grass"), ("x", "y"), ("y", "x")])
    with pytest.warns(eco.InputWarning, match="live on each other alone: 'y', 'x'"):
        eco.generalized_jacobian(web, turnover="trophic_level")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"web": LINKS}, "web must be a FoodWeb"),
        ({"web": wood(mass=MASS | {"owl": -1})}, "mass of 'owl'"),
        ({"web": wood(life_span={"owl": "long"})}, "life_span of 'owl'"),
        ({"invaders": {"cat": ["wrens"]}}, "diet of 'cat'. Did you mean 'wren'"),
        ({"invaders": {"cat": []}}, "eats nothing"),
        ({"invaders": {"cat": 3}}, "list of prey"),
        ({"invaders": {"cat": [["wren"]]}}, "Unknown species or group"),
        ({"invaders": {"cat": {"wren": -0.1}}}, "strength of 'wren'.*at least 0"),
        ({"invaders": {"cat": pd.Series([1, 2], ["wren", "wren"])}}, "recur: 'wren'"),
        ({"invaders": ["cat"]}, "'cat' has no prey"),
        ({"invaders": {}}, "Name an invader"),
        ({"invaders": 3}, "list of invader names"),
        ({"invaders": dict.fromkeys(range(201), "wren")}, "limit of 200"),
        ({"strength": 0}, "strength must"),
        ({"turnover": "size"}, "turnover must be one of"),
        ({"turnover": "life_span"}, "no species has a life_span"),
        ({"turnover": {"bird": 1}}, "no value for 'oak'"),
        ({"turnover": 0}, "turnover must"),
        ({"turnover": dict.fromkeys(MASS, 1) | {"owl": 1e-12}}, "too wide a range"),
        ({"switching": 1.5}, "at most 1"),
        ({"switching": {("oak", "moth"): 1}}, "no link"),
        ({"weights_as": True}, "weights_as must be one of"),
        ({"parameters": [1]}, "parameters must be a Mapping"),
        ({"parameters": {"gamma": 1}}, "is called 'prey_exponent'"),
        ({"parameters": {"prey_exponents": 1}}, "Did you mean 'prey_exponent'"),
        ({"parameters": {"prey_exponent": (2, 1)}}, "low end first"),
        ({"parameters": {"prey_exponent": (1, 2, 3)}}, "a number or a range"),
        ({"parameters": {"prey_exponent": np.nan}}, "finite"),
        ({"parameters": {"predation_share": 2}}, "at most 1"),
        ({"parameters": {"predation_share": {"owl": 0.5}}}, "nothing eats"),
        ({"parameters": {"feeding_share": {"Plants": 0.5}}}, "eat nothing"),
        ({"producers": "oak"}, "Give a list"),
        ({"draws": 0}, "draws must"),
        ({"stable": 301}, "300 draws can't give 301"),
        ({"patience": 0}, "patience must"),
        ({"level": 95}, "at most 1"),
        ({"sensitivity_draws": 10**9}, "sensitivity_draws must"),
        ({"workers": 0}, "workers must"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(eco.InputError, match=message):
        run(**options)


def test_too_many_species():
    with pytest.raises(eco.InputError, match="limit of 1,000. Lump"):
        run(eco.FoodWeb([(number, "grass") for number in range(1000)]))
