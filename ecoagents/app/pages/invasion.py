"""The page of invasion impact."""

import solara
import solara.lab

import ecoagents as eco
from ecoagents.app import parts
from ecoagents.app.jobs import Findings, Job
from ecoagents.app.pages.inputs import WebChoice
from ecoagents.app.script import Script
from ecoagents.core.progress import Report
from ecoagents.data.errors import InputError, collected_warnings


@solara.component
def InvasionPage() -> None:
    """Choose a diet, and see who gains and who loses."""
    choice = WebChoice(eco.examples.five_groups, offers_random=False)
    diet = solara.use_reactive(["bird", "reptile"])
    switching, draws, seed = (
        solara.use_reactive(0.5),
        solara.use_reactive(2000),
        solara.use_reactive(1),
    )
    read_web, eaten = choice.reader(), diet.value
    options = {"switching": switching.value, "draws": draws.value, "rng": seed.value}

    def foods() -> list[str]:
        try:
            with collected_warnings():
                return _foods(read_web(Script()))
        except InputError:
            return []  # the job gives the message

    offered = solara.lab.use_task(foods, dependencies=choice.values).value or []

    def work(script: Script, report: Report) -> Findings:
        web = read_web(script)
        prey = _diet(eaten, _foods(web))
        impact = script.let(
            "impact", eco.invasion_impact, web, {"invader": prey}, **options, progress=report
        )
        stable = f"{impact.stable_draws:,} of {impact.draws:,} draws are stable."
        summary = " ".join([*eco.make_report(impact).findings, stable])
        figures = [eco.plot_impact(impact), eco.plot_sensitivity(impact)]
        return Findings(summary, figures, impact.to_frame(), "impact.to_frame()")

    parts.Page(
        "An invader eats the species that you choose, and the loss spreads through the web. The "
        "bars are median changes in biomass over many plausible, stable versions of the web.",
        [
            solara.SelectMultiple(
                "The invader eats", _diet(eaten, offered), offered, on_value=diet.set
            ),
            parts.Slider(
                "Switching of prey (large webs need more)", switching, (0, 0.25, 0.5, 0.8, 0.9, 1)
            ),
            parts.Slider("Draws", draws, (500, 2000, 10_000, 50_000)),
            solara.InputInt("Seed", value=seed, dense=True),
            choice.controls(),
        ],
        children=[Job(work, [*choice.values, eaten, options], "impact.csv")],
    )


def _foods(web: eco.FoodWeb) -> list[str]:
    """The web's groups, and then its species."""
    groups = web.traits["group"].dropna().astype(str) if "group" in web.traits else []
    return list(dict.fromkeys([*groups, *web.species]))


def _diet(chosen: list[str], offered: list[str]) -> list[str]:
    return [name for name in chosen if name in offered] or offered[:1]
