"""The page on which the app opens: examples, the methods, and the visitor's data."""

from functools import partial

import solara

from ecoagents.app import parts
from ecoagents.app.data import KINDS, slot
from ecoagents.app.files import Files
from ecoagents.app.samples import EXAMPLES, Example
from ecoagents.app.uploads import zipped

# By route: the page's name, its question, and what it takes.
_METHODS = {
    "": (
        "SENO",
        "How much of the time is each species of a food web present in one place, and who goes "
        "when another is lost?",
        "A food web, and rates if you have them",
    ),
    "metacommunity": (
        "Metacommunity",
        "Which species does a landscape of patches keep, as dispersal falls or patches are lost?",
        "A food web, patches and rates",
    ),
    "fit": (
        "Fit",
        "How fast are sites colonized and lost, and what does that depend on?",
        "Surveys of the same sites over the years",
    ),
    "forecast": (
        "Forecast",
        "How likely is each species to be lost, what would a scenario change, and which patches "
        "are worth keeping?",
        "A fit, or a metacommunity",
    ),
    "snim": (
        "SNIM",
        "How do the numbers of individuals rise and fall when species compete for sites and eat "
        "each other?",
        "A matrix of interactions",
    ),
    "ponds": (
        "Ponds",
        "Does habitat or isolation explain where species came and went between surveys, better "
        "than chance does?",
        "Surveys, and the sites' traits",
    ),
    "invasion": (
        "Invasion",
        "Who would gain and who would lose if a new consumer arrived?",
        "A food web, and the invader's diet",
    ),
    "connectivity": (
        "Connectivity",
        "Which patches are linked, given the movements that were seen, and how long would a "
        "metapopulation last on them?",
        "Patches and movements",
    ),
    "experiments": (
        "Experiments",
        "How does an outcome change with a parameter, over many runs?",
        "A metacommunity, or a result folder",
    ),
}
_SHELVES = {
    "Species": ("web", "traits", "rates"),
    "Places": ("patches", "distances", "movements"),
    "Surveys": ("surveys", "sites", "covariates"),
}


@solara.component
def StartPage() -> None:
    """Where to begin."""
    router = solara.use_router()

    def open_(example: Example) -> None:
        example.load()
        router.push(f"/{example.page}")

    def clear() -> None:
        for kind in KINDS:
            slot(kind).set(None)

    with solara.Div(classes=["eco-start"]):
        solara.Style(parts.CSS)
        solara.Text("Which species does a landscape keep?", classes=["eco-title"])
        solara.Div(children=["Open an example, pick a question, or begin with your own files."])
        parts.Heading("Examples")
        parts.Help(
            "All are synthetic. Opening one puts its files in place of yours. Download them to "
            "see how to lay out your own."
        )
        with solara.Div(classes=["eco-cards"]):
            for example in EXAMPLES.values():
                with solara.Div(classes=["eco-card", f"eco-example-{example.name}"]):
                    solara.Text(example.title, style="font-weight: 700")
                    solara.Text(example.story)
                    with solara.Div(classes=["eco-row"]):
                        parts.Button("Open", partial(open_, example), color="primary")
                        files = partial(_zipped, example)
                        parts.Download("Sample files", files, f"{example.name}.zip")
        parts.Heading("Questions")
        with solara.Div(classes=["eco-cards"]):
            for route, (name, question, takes) in _METHODS.items():
                with solara.Link(f"/{route}", classes=["eco-card"]):
                    solara.Text(name, style="font-weight: 700")
                    solara.Text(question, style="color: #111")
                    parts.Help(takes)
        parts.Heading("Your data")
        parts.Help("All pages share these files. Nobody else sees them, and they outlast a reload.")
        with solara.Div(classes=["eco-cards"]):
            for shelf, kinds in _SHELVES.items():
                with solara.Div(classes=["eco-card"]):
                    solara.Text(shelf, style="font-weight: 700")
                    Files(*kinds)
        parts.Button("Clear all", clear, disabled=not any(slot(kind).value for kind in KINDS))


def _zipped(example: Example) -> bytes:
    return zipped(example.files())
