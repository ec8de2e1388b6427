"""`ecoagents metacommunity`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import ecoagents as eco
from ecoagents.cli import occupancy_input as shared
from ecoagents.cli import options
from ecoagents.cli.groups import PatchColumns, refuse_unused, with_groups
from ecoagents.cli.printing import show
from ecoagents.cli.web_input import WebInput
from ecoagents.data.errors import InputError, warn

_File = Path | None


@with_groups
def command(
    source: WebInput,
    columns: PatchColumns,
    patches: Annotated[
        _File, typer.Option(metavar="FILE", help="Their names, positions, areas and traits.")
    ] = None,
    distances: Annotated[
        _File,
        typer.Option(
            metavar="FILE", help="River or least-cost distances: a matrix, or from/to/distance."
        ),
    ] = None,
    kernel: Annotated[
        str | None,
        typer.Option(help="exponential (the default), gaussian, fat-tailed or threshold."),
    ] = None,
    scale: Annotated[
        float | None, typer.Option(help="The kernel's, in the unit of the distances.")
    ] = None,
    cutoff: Annotated[float | None, typer.Option(help="Drop links of a lower weight.")] = None,
    weights: Annotated[
        _File,
        typer.Option(metavar="FILE", help="In place of a kernel: a matrix, or from/to/weight."),
    ] = None,
    dispersal: Annotated[float, typer.Option(help="The rate along a link of weight 1.")] = 1.0,
    mainland: Annotated[float, typer.Option(help="Colonization from outside; 0 for none.")] = 1.0,
    rescue: Annotated[float, typer.Option(help="The strength of the rescue effect.")] = 0.0,
    suitability: Annotated[
        _File, typer.Option(metavar="FILE", help="Patch by species, from 0 to 1.")
    ] = None,
    initial: Annotated[
        _File, typer.Option(metavar="FILE", help="Patch by species, 0 or 1. Else all present.")
    ] = None,
    rates: shared.RatesFile = None,
    effects: shared.EffectsFile = None,
    needs: shared.NeedsFile = None,
    area_scale: shared.AreaScale = None,
    events: shared.Events = None,
    time: shared.Time = None,
    burn_in: shared.BurnIn = None,
    scheduler: shared.SchedulerName = None,
    seed: options.Seed = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Which species of a web persist across many linked patches?

    A run lasts 100 time units, unless --events or --time says otherwise. Without --patches, the
    landscape is synthetic.
    """
    from ecoagents.io.rates import read_patch_species

    web, reading = shared.read_web(source, rates), source.file_options
    if patches is not None:
        network = eco.read_patches(patches, **columns.given, **reading)
    else:
        refuse_unused("without --patches", distances=distances, **columns.given)
        network = eco.examples.synthetic_landscape()
    if distances is not None:
        if weights is not None:
            raise InputError("Give --weights or --distances, but not both.")
        network = network.with_distances(eco.read_distances(distances, network, **reading))
    if weights is not None:
        if (kernel, scale, cutoff) != (None, None, None):
            raise InputError("Give --weights or a kernel, but not both.")
        network = network.with_weights(eco.read_weights(weights, network, **reading))
    elif (kernel, scale, cutoff) != (None, None, None) or (patches and dispersal):
        network = _with_kernel(network, kernel or "exponential", scale, cutoff)
    model = eco.Metacommunity(
        web,
        network,
        dispersal=dispersal,
        mainland=mainland,
        rescue=rescue,
        suitability=suitability and read_patch_species(suitability, web, network, **reading),
        initial=initial and read_patch_species(initial, web, network, **reading),
        area_scale=area_scale,
        rng=seed,
        **shared.model_options(source, web, rates, effects, needs, scheduler),
    )
    duration = 100.0 if events is None and time is None else time
    result = model.run(**shared.run_options(events, duration, burn_in))
    files = {"Patches": [patches], "Distances": [distances], "Links": [weights]}
    files |= {"Suitability": [suitability]}
    files |= {"Start": [initial], "Rates": [rates, effects], "Needs": [needs]}
    show(eco.make_report(result), {**source.files, **files}, out, json)


def _with_kernel(
    network: "eco.PatchNetwork", kernel: str, scale: float | None, cutoff: float | None
) -> "eco.PatchNetwork":
    import numpy as np

    from ecoagents.data import checks
    from ecoagents.data.kernels import KERNELS

    kind: Any = KERNELS[checks.choice(kernel.lower(), "--kernel", list(KERNELS))]
    if scale is None:
        gaps = network.nearest().to_numpy()
        gaps = gaps[np.isfinite(gaps) & (gaps > 0)]
        scale = float(f"{gaps.mean():.3g}") if len(gaps) else 1.0
        warn(
            f"No --scale was given, so the kernel's is {scale:g} ({network.distance_unit}): the "
            "mean distance to the nearest patch. Set it to how far your species move."
        )
    return network.with_kernel(kind(scale), cutoff=cutoff)
