"""A seed gives the numbers that it gave in the release, as people have published them.

seeds.json holds what the release gave. A case that is added is written there by running this file
with the release that first has it.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest

import ecoagents as eco

STORED = Path(__file__).with_name("seeds.json")
SEEDS = (1, 2, 3)
WEB, TUTORIAL = eco.examples.lafferty_dunne(), eco.examples.snim_tutorial()
RATES = eco.Rates(colonization=0.6, extinction=0.3, consumer_effect=0.1, competition=0.2)


class Varied(eco.Species):
    def extinction_rate(self, patch):
        return super().extinction_rate(patch) * self.model.rng.uniform(0.5, 2)

    def colonization_rate(self, patch):
        return self.model.rng.uniform(0.5, 2)

    def effect_on(self, other, patch):
        return self.model.rng.uniform(0, 0.2)

    def on_extinction(self, patch, cause):
        if cause == "background" and self.model.rng.random() < 0.1:
            self.introduce(patch)


def disturbed(model):
    first, second, *_, last = model.species.values()
    place = next(iter(model.patches.values()))
    last.arrive_from(2)
    model.schedule_recurring(lambda: second.extirpate(place), interval=1.5)
    model.schedule_event(place.destroy, at=3), model.schedule_event(place.restore, at=4)
    model.schedule_event(model.refresh_rates, at=5), model.schedule_event(last.eradicate, at=7)
    model.add_event(lambda: first.extirpate(place), rate=lambda m: 0.1 * place.richness)
    model.add_event(lambda: first.introduce(place), rate_at=lambda t: 1 + np.sin(t), bound=2)
    model.schedule_event(model.add_event(lambda: second.introduce(place), rate=0.7).cancel, at=6)
    return model


def with_many_events(model):
    for number in range(200):
        species = model.species[WEB.species[number % 10]]
        model.add_event(species.extirpate, rate=0.001 * number)
        if number % 50 == 7:
            model.add_event(species.introduce, rate=lambda m: 0.3 * m.patch.richness)
    return model


def region(rng, **options):
    patches = eco.random_patches(12, rng=1).with_kernel(eco.ExponentialKernel(1))
    return eco.Metacommunity(WEB, patches, dispersal=0.3, rng=rng, **options)


def ponds(rng):
    return eco.PondModel(eco.examples.synthetic_ponds(species=4), eco.ByTrait("canopy"), rng=rng)


NEEDS = eco.Needs(groups=[WEB.species[-2:]])
MODELS = {
    "seno": lambda rng: eco.SENO(WEB, rng=rng),
    "seno, direct": lambda rng: eco.SENO(WEB, scheduler=eco.Direct(), rng=rng),
    "seno, first reaction": lambda rng: eco.SENO(WEB, scheduler=eco.FirstReaction(), rng=rng),
    "seno, subclass": lambda rng: eco.SENO(WEB, rates=RATES, species_class=Varied, rng=rng),
    "seno, disturbed": lambda rng: disturbed(eco.SENO(WEB, rng=rng)),
    "seno, many events": lambda rng: with_many_events(eco.SENO(WEB, rng=rng)),
    "seno, copy": lambda rng: eco.SENO(WEB, needs=NEEDS, rng=0).copy(rng=rng),
    "region": region,
    "region, no mainland": lambda rng: region(rng, rates=RATES, mainland=0, initial=0.7),
    "region, rescue": lambda rng: region(rng, rates=RATES, rescue=2),
    "region, group": lambda rng: region(rng, rates=RATES, needs=NEEDS, rescue=1),
    "region, subclass": lambda rng: disturbed(region(rng, rates=RATES, species_class=Varied)),
    "snim": lambda rng: eco.SNIM(**TUTORIAL, rng=rng),
    "snim, leaping": lambda rng: eco.SNIM(**TUTORIAL, scheduler=eco.TauLeap(0.01), rng=rng),
    "snim, disturbed": lambda rng: disturbed(
        eco.SNIM(**{**TUTORIAL, "habitat": 300, "initial": 9}, rng=rng)
    ),
    "ponds": ponds,
    "ponds, disturbed": lambda rng: disturbed(ponds(rng)),
}


def numbers(build, seed):
    with warnings.catch_warnings(action="ignore", category=eco.InputWarning):
        result = build(seed).run(time=10, burn_in=1)
    return {"events": result.events, **result.summary()}


@pytest.mark.parametrize("name", MODELS)
def test_a_seed_gives_its_released_numbers(name):
    for seed, stored in zip(SEEDS, json.loads(STORED.read_text("utf-8"))[name], strict=True):
        found = numbers(MODELS[name], seed)
        assert {key: found[key] for key in stored} == pytest.approx(stored, rel=1e-9, nan_ok=True)


if __name__ == "__main__":
    known = json.loads(STORED.read_text("utf-8")) if STORED.exists() else {}
    fresh = {name: [numbers(build, seed) for seed in SEEDS] for name, build in MODELS.items()}
    rows = (f"{json.dumps(name)}: {json.dumps(runs)}" for name, runs in (fresh | known).items())
    STORED.write_text("{\n" + ",\n".join(rows) + "\n}\n", "utf-8")
