"""The steps of `ecoagents connectivity`, and what it prints and saves."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ecoagents.cli.printing import note, print_facts, print_table, saving
from ecoagents.connectivity import comparison, observations
from ecoagents.connectivity.construction import ConnectivityFit, Construction
from ecoagents.connectivity.distance_rules import EmpiricalKernel
from ecoagents.connectivity.link_model import LinkModel
from ecoagents.connectivity.measures import NetworkComparison, compare_networks
from ecoagents.connectivity.persistence import capacity_contributions
from ecoagents.connectivity.posterior import PosteriorFit
from ecoagents.data.patch_network import PatchNetwork
from ecoagents.data.provenance import Provenance
from ecoagents.io.output import write_table


@dataclass(frozen=True, eq=False)
class Study:
    """All that the command finds. `fits` are under the words of --construction."""

    patches: PatchNetwork
    movements: pd.DataFrame
    fits: dict[str, ConnectivityFit]
    networks: NetworkComparison
    contributions: pd.DataFrame
    aic: pd.DataFrame | None
    validation: comparison.CrossValidation | None
    provenance: Provenance


def run(
    patches: PatchNetwork,
    movements: pd.DataFrame,
    constructions: dict[str, Construction],
    short: list[Construction],
    withheld: list[float] | None,
    replicates: int,
    floor: bool,
    seed: int,
    workers: int | None,
) -> Study:
    """Fit, measure and compare. Each step takes the seed itself, as it would from Python."""
    observations.check_size(patches)
    counts = observations.move_counts(patches, movements)
    observations.require_contrast(counts, "A comparison")
    shares = withheld or comparison.WITHHELD
    if replicates:
        comparison.check_shares(shares, int((counts >= 0).sum()))
    fits = {}
    for word, construction in constructions.items():
        where: dict[str, Any] = {"workers": workers} if isinstance(construction, LinkModel) else {}
        fits[word] = construction.fit(patches, movements, rng=seed, progress=None, **where)
    networks = compare_networks(patches, movements, fits.values(), floor=floor)
    contributions = {
        fit.name: capacity_contributions(patches.with_weights(fit.probabilities))
        for fit in fits.values()
    }
    aic = validation = None
    inputs = dict(networks.provenance.inputs)
    if not all(isinstance(construction, EmpiricalKernel) for construction in short):
        aic = comparison.aic_table(patches, movements, short, rng=seed, progress=None)
    if replicates:
        validation = comparison.cross_validate(
            patches,
            movements,
            short,
            withheld=shares,
            replicates=replicates,
            floor=floor,
            rng=seed,
            workers=workers,
            progress=None,
        )
        inputs |= validation.provenance.inputs
    provenance = Provenance("connectivity", inputs, seed)
    shares_held = pd.DataFrame(contributions)
    return Study(patches, movements, fits, networks, shares_held, aic, validation, provenance)


def as_record(study: Study) -> dict[str, Any]:
    """What --json prints."""
    fits = {}
    for fit in study.fits.values():
        fits[fit.name] = {"parameters": fit.parameters, "threshold": fit.threshold}
        if isinstance(fit, PosteriorFit):
            fits[fit.name] |= {"estimates": fit.estimates, "converged": fit.converged}
            fits[fit.name]["effects"] = fit.effects
        fits[fit.name]["probabilities"] = fit.probabilities
    return {
        "fits": fits,
        "measures": study.networks.measures,
        "deviations": study.networks.deviations,
        "capacity_contributions": study.contributions,
        "aic": study.aic,
        "cross_validation": study.validation and study.validation.mean_scores.reset_index(),
    }


def show(study: Study) -> None:
    """Print the summary."""
    patches, seen = study.patches, study.provenance.inputs["movements"]
    unobserved = len(patches) * (len(patches) - 1) - seen["observed_pairs"]
    facts = {
        "Patches": f"{len(patches):,} ({patches.source})",
        "Movements": f"{seen['moves']:,.10g} moves on {seen['links']:,} links, among "
        f"{seen['observed_pairs']:,} observed and {unobserved:,} unobserved pairs "
        f"({study.movements.attrs['source']})",
    }
    for fit in study.fits.values():
        if not isinstance(fit, PosteriorFit) and len(fit.parameters):
            label = fit.parameters.index[0].replace("_", " ").capitalize()
            facts[label] = f"{fit.parameters.iloc[0]:.6g} ({patches.distance_unit})"
    print_facts(facts | {"Seed": study.provenance.seed})
    for fit in study.fits.values():
        if isinstance(fit, PosteriorFit):
            state = "converged" if fit.converged else "NOT CONVERGED"
            print(f"\nPosterior of {fit.name}, with 95% intervals: {state}")
            table = fit.estimates.map("{:.4g}".format)
            table["r_hat"] = fit.estimates["r_hat"]
            print_table(table.assign(ess=fit.estimates["ess"].round().astype(int)), digits=3)
    print("\nNetwork measures")
    measures = study.networks.measures.astype({"components": int})
    measures["capacity"] = measures["capacity"].map("{:.4g}".format)
    print_table(measures.rename(columns={"log10_lifetime": "log10 lifetime"}), digits=2)
    if study.aic is not None:
        print("\nMaximum likelihood")
        print_table(study.aic, digits=1)
    if study.validation is not None:
        replicates = study.provenance.inputs["replicates"]
        print(f"\nKappa on the withheld pairs, by the share withheld (replicates: {replicates})")
        kappa = study.validation.mean_scores["kappa"].unstack(sort=False)
        print_table(kappa.rename(columns=lambda share: f"{100 * share:g}%"), digits=3)
        print("\nMean scores over those shares")
        print_table(study.validation.mean_scores.groupby(level=0, sort=False).mean(), digits=3)


def save(study: Study, out: Path, inputs: list[Path | None]) -> None:
    """Write the tables and figures."""
    from ecoagents.plots import connectivity as plots
    from ecoagents.plots import style

    tables = {
        "patches_used": study.patches.table,
        "measures": study.networks.measures,
        "deviations": study.networks.deviations,
        "capacity_contributions": study.contributions,
        "aic": study.aic,
    }
    figures = {"networks": plots.plot_networks(study.patches, study.movements, study.fits.values())}
    for word, fit in study.fits.items():
        stem = word.replace("-", "_")
        tables[f"weights_{stem}"] = fit.probabilities
        if isinstance(fit, PosteriorFit):
            tables[f"estimates_{stem}"], tables[f"draws_{stem}"] = fit.estimates, fit.draws
            tables[f"effects_{stem}"] = fit.effects
            figures[f"effects_{stem}"] = plots.plot_patch_effects(fit)
    if study.validation is not None:
        tables["cross_validation_scores"] = study.validation.scores
        tables["cross_validation_deviations"] = study.validation.deviations
        figures["accuracy"] = plots.plot_accuracy(study.validation)
        figures["deviations"] = plots.plot_deviations(study.validation)
    with saving(out, study.provenance, inputs) as folder:
        write_table(study.movements.astype(object).fillna("NA"), folder / "movements_used.csv")
        for name, table in tables.items():
            if table is not None:
                write_table(table, folder / f"{name}.csv")
        for name, figure in figures.items():
            style.save(figure, folder / f"{name}.png")
    note("The weights_*.csv files are for `ecoagents metacommunity --weights`.")
