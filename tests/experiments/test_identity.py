"""A change to what a measure refers to is seen, so that resuming repeats all the runs it can."""

import argparse
import collections
import datetime
import fractions
import re
import subprocess
import sys
import threading
import types

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import ecoagents as eco
from ecoagents.experiments.identity import identity
from tests.ponds.making import histories
from tests.seno.reference import chain

MODELS = {
    "seno": lambda: eco.SENO(chain("frog", "heron"), rng=1),
    "metacommunity": lambda: eco.Metacommunity(
        chain("frog", "pike"), eco.lattice_patches(2), rng=1
    ),
    "snim": lambda: eco.SNIM(
        [[0, 0], [2, 0]], immigration=1, death=1, habitat=9, initial=1, species=["frog"], rng=1
    ),
    "ponds": lambda: eco.PondModel(histories("10", "11"), eco.AtRandom(1), rng=1),
}
CHANGES = {
    "eradicate": lambda model: model.species["frog"].eradicate(),
    "extirpate": lambda model: model.species["frog"].extirpate(next(iter(model.patches))),
    "destroy": lambda model: next(iter(model.patches.values())).destroy(),
    "schedule": lambda model: model.schedule_event(model.species["frog"].eradicate, at=5),
    "add_event": lambda model: model.add_event(model.refresh_rates, rate=1),
    "trait": lambda model: model.species["frog"].traits.update(mass=2),
    "scenario": lambda model: vars(model).update(scenario="cull"),
    "attribute": lambda model: setattr(model, "warming", 2),
}


@pytest.mark.parametrize("build", MODELS.values(), ids=MODELS)
def test_every_change_to_a_model_shows_and_its_mere_use_does_not(build):
    used = build()
    used.copy(rng=5).run_for(1), used.result()
    assert identity(build()) == identity(used)
    for name, change in CHANGES.items():
        change(model := build())
        assert identity(model) != identity(used), name


def test_a_model_has_one_mark_in_every_process():
    code = (
        "from tests.experiments.test_identity import *\n"
        "for build in MODELS.values(): CHANGES['schedule'](m := build()); print(identity(m))"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    for build, mark in zip(MODELS.values(), printed.split(), strict=True):
        CHANGES["schedule"](model := build())
        assert identity(model) == mark


@pytest.mark.parametrize(
    "make",
    [
        lambda k: argparse.Namespace(k=k),
        lambda k: types.SimpleNamespace(k=k),
        lambda k: collections.deque([k]),
        lambda k: datetime.date(2020, 1, k),
        lambda k: fractions.Fraction(k, 7),
        lambda k: re.compile(str(k)),
        lambda k: nx.path_graph(k),
        lambda k: stats.gamma(k),
    ],
)
def test_the_objects_of_libraries_count_by_what_they_hold(make):
    assert identity(make(1)) == identity(make(1)) != identity(make(2))


def test_caches_and_locks_do_not_count():
    graph = nx.path_graph(3)
    graph.edges, graph.degree  # noqa: B018
    assert identity((graph, threading.Lock())) == identity((nx.path_graph(3), threading.Lock()))


def test_chance_that_the_measure_will_replace_does_not_count():
    marks = [identity((stats.gamma(2), eco.SENO(chain("p", "h"))))]
    np.random.mtrand._rand.random()
    assert marks == [identity((stats.gamma(2), eco.SENO(chain("p", "h"))))]


def test_settings_count_though_they_are_updated_or_stand_in_a_submodule():
    def make(area, depth):
        settings, study = {"area": area}, types.ModuleType("study")
        study.inner = types.ModuleType("study.inner")
        study.inner.DEPTH = depth

        def measure(rng):
            settings.update(rng=rng)
            return {"value": settings["area"] * study.inner.DEPTH}

        return identity(measure)

    assert make(1, 1) == make(1, 1) and len({make(1, 1), make(2, 1), make(1, 2)}) == 3
