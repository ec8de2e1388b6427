"""The figures that more than one method has, each under one name."""

from matplotlib.axes import Axes

from ecoagents.core.agents import Species
from ecoagents.data import checks
from ecoagents.data.errors import InputError
from ecoagents.data.surveys import Surveys
from ecoagents.plots import metacommunity, ponds, seno, snim
from ecoagents.plots.pond_map import pond_map
from ecoagents.plots.style import Figure
from ecoagents.ponds.model import PondModel
from ecoagents.ponds.record import PondResult
from ecoagents.seno.results import ExactResult, MetacommunityResult, SENOResult
from ecoagents.snim.result import SNIMResult


def plot_occupancy(
    result: SENOResult | MetacommunityResult | ExactResult | PondResult | Surveys,
    *,
    ax: Axes | None = None,
) -> Figure:
    """Each species' occupancy.

    For one patch, it is a bar with two standard errors, from the lowest trophic level up. An exact
    solution has a bar for the mean over its patches. For a metacommunity, a pond model or surveys,
    it is the share of the patches or sites that are held, through time.
    """
    kinds = SENOResult | MetacommunityResult | ExactResult | PondResult | Surveys
    checks.instance(result, kinds, "result")
    if isinstance(result, Surveys):
        return ponds.surveyed_occupancy(result, ax)
    if isinstance(result, PondResult):
        return seno.share_lines(result.occupancy, "Step", "Share of ponds occupied", ax)
    if isinstance(result, MetacommunityResult):
        return metacommunity.regional_occupancy(result, ax)
    return seno.occupancy_bars(result, ax)


def plot_diversity(result: MetacommunityResult | SNIMResult) -> Figure:
    """Diversity through time.

    For a metacommunity, it is alpha, beta and gamma diversity and the length of food chains. For
    SNIM, it is richness and Shannon diversity.
    """
    checks.instance(result, MetacommunityResult | SNIMResult, "result")
    if isinstance(result, SNIMResult):
        return snim.richness_and_shannon(result)
    return metacommunity.regional_diversity(result)


def plot_map(
    result: MetacommunityResult | PondModel,
    species: Species | str | None = None,
    *,
    unit: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """A map of the patches.

    A metacommunity's are coloured by mean richness, or by the occupancy of one species. A pond
    model's show one species as it stands now: coloured by class, filled if held, crossed if wrong.

    Args:
        unit: That of x and y, such as "m", if their header in the file stated none.
    """
    checks.instance(result, MetacommunityResult | PondModel, "result")
    checks.instance(unit, str | None, "unit")
    if isinstance(result, MetacommunityResult):
        name = species.name if isinstance(species, Species) else species
        return metacommunity.patch_map(result, name, unit, ax)
    if species is None:
        raise InputError("A map of ponds shows one species: plot_map(model, species).")
    return pond_map(result, species, unit, ax)
