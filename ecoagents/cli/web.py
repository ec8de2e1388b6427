"""`ecoagents web`."""

from pathlib import Path
from typing import Annotated

import typer

from ecoagents.cli import options
from ecoagents.cli.groups import (
    with_groups,
)
from ecoagents.cli.printing import note, print_facts, print_json, print_table, saving
from ecoagents.cli.web_input import WebInput, web_facts


@with_groups
def command(
    source: WebInput,
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="Convert it: NAME.csv, NAME.graphml or a cheddar folder."
        ),
    ] = None,
    json: options.Json = False,
    out: options.Out = None,
) -> None:
    """Describe a food web, and say how its file was read."""
    import pandas as pd

    from ecoagents.data import examples
    from ecoagents.data.errors import listing
    from ecoagents.data.provenance import Provenance
    from ecoagents.io import output
    from ecoagents.io.webs.writing import write_web

    web = source.read(examples.lafferty_dunne)
    graph, levels = web.to_networkx(), web.trophic_levels()
    columns = {"resources": dict(graph.in_degree), "consumers": dict(graph.out_degree)}
    species = pd.DataFrame({"trophic_level": levels, **columns}, index=levels.index)
    cannibals = [consumer for consumer, resource in web.links if consumer == resource]
    provenance = Provenance("web", {"web": web.arrays.description, "read_as": web.source})
    if save is not None:
        write_web(web, save, None, source.paths)
        note(f"Wrote {save}")
    if out is not None:
        from ecoagents.plots.style import save as save_figure
        from ecoagents.plots.webs import plot_web

        with saving(out, provenance, source.paths) as folder:
            table = species.assign(number=range(1, len(web) + 1))
            taken = {name: f"{name}_trait" for name in ("species", *table.columns)}
            table = table.join(web.traits.rename(columns=taken))
            output.write_table(table, folder / "species.csv")
            write_web(web, folder / "links.csv", None, ())
            save_figure(plot_web(web), folder / "web.png")
    if json:
        counts = {"species": len(web), "links": len(web.links), "connectance": web.connectance}
        kinds = {"basal": web.basal, "unrooted": web.unrooted, "unlinked": web.unlinked}
        more = {"cannibals": cannibals, "trophic_levels": levels, "read_as": web.source}
        print_json({**counts, **kinds, **more}, provenance)
        return
    examples_of_links = [f"{consumer!r} eats {resource!r}" for consumer, resource in web.links[:2]]
    top = levels.sort_values(ascending=False, kind="stable").dropna()
    facts = {
        **web_facts(source, web),
        f"Basal ({len(web.basal)})": listing(web.basal, 100),
        "Highest": listing(top.index[:3]),
        "For example": "; ".join(examples_of_links),
        "Connectance": f"{web.connectance:.4f}",
        "Cannibals": listing(cannibals),
        "Unlinked": listing(web.unlinked),
        "Unrooted": listing(web.unrooted),
        "Traits": listing(web.traits.columns),
    }
    print_facts({label: value for label, value in facts.items() if value})
    print_table(species, digits=2, most=30)
