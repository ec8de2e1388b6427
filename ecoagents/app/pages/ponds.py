"""The page of the pond models."""

from typing import Any

import solara
import solara.lab

import ecoagents as eco
from ecoagents.app import parts
from ecoagents.app.jobs import Findings, Job
from ecoagents.app.live import Live, schedulers_of
from ecoagents.app.pages.inputs import check_size, use_upload
from ecoagents.app.script import Script
from ecoagents.app.uploads import Upload, UploadButton
from ecoagents.core.progress import Report
from ecoagents.data.errors import InputError, collected_warnings
from ecoagents.ponds.choosing import choose_rules

_MOST_RECORDS, _MOST_SITES = 500_000, 5000
_Files = tuple[Upload | None, Upload | None]


@solara.component
def PondsPage() -> None:
    """One rule step by step, and all the rules compared."""
    surveys, sites, rule = use_upload(), use_upload(), solara.use_reactive("")
    files = surveys.value, sites.value
    names = solara.lab.use_task(lambda: _rule_names(files), dependencies=list(files)).value or []
    wanted = rule.value

    def recipe(script: Script, shared: dict[str, Any]) -> eco.PondModel:
        data, rules = _read(script, files)
        return script.let(
            "model", eco.PondModel, data, rules[parts.picked(wanted, [*rules])], **shared
        )

    def compare(script: Script, report: Report) -> Findings:
        data, rules = _read(script, files)
        found = script.let(
            "comparison", eco.compare_rules, data, rules, runs=2000, rng=1, progress=report
        )
        figures = [eco.plot_rule_comparison(found), eco.plot_pooled_mistakes(found)]
        summary = "\n".join(found.conclusion.splitlines()[:2])
        return Findings(summary, figures, found.mistakes, "comparison.mistakes")

    Live(
        "A rule sorts the ponds into classes, and redraws each pond by how often its class changed "
        "between the surveys. A rule that holds the true mechanism makes fewer mistakes than "
        "chance.",
        recipe,
        [*files, wanted],
        schedulers_of(eco.PondModel),
        [
            parts.Menu("Rule", rule, names),
            UploadButton("Your surveys", surveys, "A long table, or one of sites by years"),
            UploadButton("Your sites", sites, "A table of the sites' traits and positions"),
        ],
        [Job(compare, files, "mistakes.csv", side_by_side=True)],
        height=340,
    )


def _read(script: Script, files: _Files) -> tuple[eco.Surveys, dict[str, eco.Rule]]:
    surveys, sites = files
    if surveys is None:
        data = script.let("surveys", eco.examples.synthetic_ponds)
        return data, choose_rules(data, {"canopy": ()}, (80, 420))
    data = script.let("surveys", eco.read_surveys, surveys, sites=sites)
    check_size(len(data.sites), _MOST_SITES, "sites")
    records = len(data.names) * len(data.sites) * len(data.species)
    check_size(records, _MOST_RECORDS, "records of presence")
    with collected_warnings():  # they speak of the command's options, and the menu shows the rules
        return data, choose_rules(data, {}, None)


def _rule_names(files: _Files) -> list[str]:
    try:
        with collected_warnings():
            return list(_read(Script(), files)[1])
    except InputError:
        return []  # building the model gives the message
