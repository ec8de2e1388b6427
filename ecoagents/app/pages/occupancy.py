"""The pages of SENO and of the metacommunity."""

from typing import Any

import numpy as np
import solara

import ecoagents as eco
from ecoagents.app import parts
from ecoagents.app.live import Live, schedulers_of
from ecoagents.app.pages.inputs import WebChoice, check_size, use_upload
from ecoagents.app.script import Script
from ecoagents.app.uploads import Upload, UploadButton
from ecoagents.data.errors import warn

_AREAS = (1, 2.5, 5, 10, 15, 25, 50, 100, 250)
_RATES_HINT = "A table with the columns species, colonization and extinction"
_MOST_PATCHES, _MOST_PAIRS, _MOST_SLOW_PAIRS = 5000, 500_000, 20_000


def _rates(script: Script, file: Upload | None, web: eco.FoodWeb) -> dict[str, Any]:
    return {} if file is None else {"rates": script.let("rates", eco.read_rates, file, web)}


@solara.component
def SENOPage() -> None:
    """One patch."""
    choice, rates = WebChoice(eco.examples.lafferty_dunne), use_upload()
    area = solara.use_reactive(25)
    read_web, file, size = choice.reader(), rates.value, area.value

    def recipe(script: Script, shared: dict[str, Any]) -> eco.SENO:
        web = read_web(script)
        return script.let(
            "model", eco.SENO, web, **(_rates(script, file, web) or {"area": size}), **shared
        )

    controls = [choice.controls(), UploadButton("Your rates", rates, _RATES_HINT)]
    Live(
        "Species arrive in one patch and are lost from it at random, and one that loses all its "
        "food goes with it. Unless you give your own, the rates follow from area and body size, "
        "and only illustrate the method.",
        recipe,
        [*choice.values, file, size],
        schedulers_of(eco.SENO),
        controls if file else [parts.Slider("Area", area, _AREAS), *controls],
    )


@solara.component
def MetacommunityPage() -> None:
    """Many patches."""
    choice, rates, table = WebChoice(eco.examples.lafferty_dunne), use_upload(), use_upload()
    knobs: list[solara.Reactive[Any]] = [
        solara.use_reactive(100),
        solara.use_reactive(1.5),
        solara.use_reactive(0.5),
        solara.use_reactive(0.1),
    ]
    count, reach, dispersal, mainland = (knob.value for knob in knobs)
    read_web, rates_file, patch_file = choice.reader(), rates.value, table.value

    def recipe(script: Script, shared: dict[str, Any]) -> eco.Metacommunity:
        web = read_web(script)
        options = _rates(script, rates_file, web)
        if patch_file is None:
            layout = {
                "clusters": 6,
                "spread": round(count**0.5 / 9, 2),
                "area": 10,
                "area_spread": 0.5,
            }
            patches = script.let("patches", eco.clustered_patches, count, **layout, rng=3)
        else:
            patches = script.let("patches", eco.read_patches, patch_file)
            if patches.areas is not None and not options:
                options["area_scale"] = float(f"{10 / patches.areas.median():.3g}")
                warn(
                    "The areas are scaled so that the median is 10 in the unit of the default "
                    "rates."
                )
        check_size(len(patches), _MOST_PATCHES, "patches")
        is_fast = isinstance(shared["scheduler"], eco.NextReaction)
        what = f"pairs of a patch and a species for {type(shared['scheduler']).__name__}"
        check_size(len(patches) * len(web), _MOST_PAIRS if is_fast else _MOST_SLOW_PAIRS, what)
        gaps = patches.nearest_distances().to_numpy()
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        kernel = eco.ExponentialKernel(
            float(f"{reach * (np.median(gaps) if len(gaps) else 1):.3g}")
        )
        patches = script.let("patches", patches.with_kernel, kernel, cutoff=0.01)
        spread = {"dispersal": dispersal, "mainland": mainland}
        return script.let("model", eco.Metacommunity, web, patches, **options, **spread, **shared)

    counts = (25, 50, 100, 250, 500, 1000, 2000)
    sliders = [
        *([] if patch_file else [parts.Slider("Patches", knobs[0], counts)]),
        parts.Slider("Reach, in gaps between patches", knobs[1], (0.5, 1, 1.5, 2, 3, 5)),
        parts.Slider("Dispersal", knobs[2], (0, 0.05, 0.1, 0.2, 0.5, 1, 2, 5)),
        parts.Slider("Mainland", knobs[3], (0, 0.01, 0.1, 0.3, 1)),
    ]
    Live(
        "Each patch holds a part of the food web, and species spread between nearby patches. Lower "
        "the mainland's supply or destroy patches, and see which species the region keeps.",
        recipe,
        [*choice.values, rates_file, patch_file, count, reach, dispersal, mainland],
        schedulers_of(eco.Metacommunity),
        [
            solara.Column(children=sliders, gap="2px"),
            choice.controls(),
            UploadButton("Your patches", table, "A table with the columns patch, x, y and area"),
            UploadButton("Your rates", rates, _RATES_HINT),
        ],
    )
