"""A run of a metacommunity."""

import ecoagents as eco
from ecoagents.data.errors import listing
from ecoagents.reports import seno, wording
from ecoagents.reports.kinds import register
from ecoagents.reports.maps import distance_inputs, map_files
from ecoagents.reports.report import Files, Report, Section, attributes, csv_files
from ecoagents.reports.runs import run_cautions, run_inputs
from ecoagents.reports.web import web_inputs
from ecoagents.seno.results import MetacommunityResult

_TABLES = ("occupancy", "standard_error", "regional_occupancy", "diversity", "losses")


@register
def run(result: MetacommunityResult) -> Report:
    """Who persists, where, and how diversity changed."""
    web, network, settings = result.web, result.network, result.provenance.inputs
    species, last = result.by_species(), result.diversity.iloc[-1]
    inputs = web_inputs(web) | seno.model_inputs(settings)
    inputs["Patches"] += f"; {network.source}" if network.source else ""
    if network.kernel is not None:
        inputs["Links"] += f"; distances are in {network.distance_unit}"
    inputs |= distance_inputs(settings["patches"])
    cautions = [*run_cautions(result), *seno.model_cautions(settings)]
    if settings["rates"]["law"] == "allometric":
        inputs |= {"Areas": "none is given, so each patch has 25"} if network.areas is None else {}
    elif network.areas is not None and network.areas.nunique() > 1:
        is_plain = settings["species_classes"] == ["Species"]
        cautions.append(
            "The patches differ in area, and the map is sized by it, but the given rates ignore "
            + ("it." if is_plain else "it, unless a rate method reads it.")
        )
    # With a mainland, a species that is gone at the end has only blinked out.
    has_mainland = settings["mainland"] != 0

    def files() -> Files:
        by_patch = result.occupancy.add_suffix(" occupancy")
        by_patch.insert(0, "mean richness", result.occupancy.sum(axis=1))
        tables = csv_files({"species": species, **attributes(result, *_TABLES)})
        return {**tables, **map_files(by_patch, network)}

    return Report(
        title="A metacommunity",
        question="Which species of the web persist across the linked patches?",
        inputs=inputs | run_inputs(result),
        findings=[
            seno.richness(result),
            wording.extremes(species["occupancy"], "the time in a mean patch"),
            _ending(result, has_mainland),
            *seno.causes_of_loss(result),
        ],
        cautions=cautions,
        sections=[
            Section(
                "Each species",
                "Occupancy is the share of all patches held, as a mean over time.",
                wording.in_words(species.drop(columns=["extinction_time"] * has_mainland)),
                {"regional_occupancy": lambda: eco.plot_occupancy(result)},
                rows=len(species),
            ),
            Section(
                "The map",
                _map_text(network),
                figures={"map": lambda: eco.plot_map(result)},
            ),
            Section(
                "Diversity through time",
                "Alpha is the mean richness of the intact patches, gamma the number of species in "
                "any patch, and beta their ratio. Chain length is the highest trophic level in a "
                "patch, as a mean over the intact ones.",
                figures={"diversity": lambda: eco.plot_diversity(result)},
            ),
            seno.losses_section(result),
            *seno.rates_section(settings),
        ],
        files=files,
        fields=lambda: {
            **attributes(result, *seno.RUN_FIELDS),
            **{"patches": len(network), "diversity": last, "species": species},
            "occupancy": result.occupancy,
        },
        provenance=result.provenance,
    )


def _map_text(network: eco.PatchNetwork) -> str:
    text = "Colour shows the mean number of species in a patch."
    if network.arrays.shapes is not None:
        text += " A dot stands for one that is too small to see. patches.gpkg has all for a GIS."
    elif network.areas is not None:
        text += " Larger patches have larger markers."
    if network.arrays.positions is None:
        text += " The patches have no positions, and stand on a circle."
    return text


def _ending(result: MetacommunityResult, has_mainland: bool) -> str:
    last, gone = result.diversity.iloc[-1], result.extinction_time.dropna().index
    if not last["gamma"]:
        return "At the end of this run no species is left in any patch."
    sentence = (
        f"At the end of this run the region holds {last['gamma']:.0f} of the "
        f"{wording.species(len(result.web))}, and an intact patch {last['alpha']:.4g} on average"
    )
    if len(result.web) > 1:
        sentence += f" (beta {last['beta']:.3g}, chain length {last['chain_length']:.3g})"
    if not len(gone):
        return f"{sentence}."
    hope = " A species with a mainland may come back." if has_mainland else ""
    return f"{sentence}. In no patch: {listing(gone)}.{hope}"
