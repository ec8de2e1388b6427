"""The page that plots an experiment's result folder."""

import os
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import solara
import solara.lab
from pyarrow import parquet

import ecoagents as eco
from ecoagents.app import RESULTS_VARIABLE, parts
from ecoagents.app.jobs import Findings, Job
from ecoagents.app.pages.inputs import check_size, use_upload
from ecoagents.app.script import Script
from ecoagents.app.uploads import Upload, UploadButton
from ecoagents.core.progress import Report
from ecoagents.data.errors import InputError, collected_warnings
from ecoagents.experiments.summaries import split_columns

_MOST_CELLS = 20_000_000
_AUTOMATIC = "automatic"


@solara.component
def ExperimentsPage() -> None:
    """Means with intervals, against a chosen parameter."""
    upload = use_upload()
    along, measure = solara.use_reactive(_AUTOMATIC), solara.use_reactive(_AUTOMATIC)
    folder, wanted = upload.value, (along.value, measure.value)

    def columns() -> tuple[list[str], list[str]]:
        try:
            with collected_warnings():
                return split_columns(_read(Script(), folder))
        except InputError:
            return [], []  # the job gives the message

    keys, measures = solara.lab.use_task(columns, dependencies=[folder]).value or ([], [])

    def work(script: Script, report: Report) -> Findings:
        table = _read(script, folder)
        known, shown = split_columns(table), dict[str, Any]()
        if wanted[0] in known[0]:
            shown["x"] = wanted[0]
        if wanted[1] in known[1]:
            shown["measures"] = [wanted[1]]
        figure = script.let("figure", eco.plot_experiment, table, **shown)
        manifest = table.attrs["manifest"]
        summary = "{points:,} points, {replicates:,} replicates, seed {seed}".format_map(manifest)
        return Findings(summary, [figure], eco.summarize(table), "eco.summarize(runs)")

    parts.Page(
        "An experiment runs a model many times at each point of a grid of parameters. The figure "
        "shows the means over the replicates, with 95% intervals.",
        [
            parts.Menu("Along the x axis", along, [_AUTOMATIC, *keys]),
            parts.Menu("Measure", measure, [_AUTOMATIC, *measures]),
            UploadButton(
                "Your result folder (.zip)", upload, "What --out wrote, zipped", multiple=True
            ),
        ],
        children=[Job(work, [folder, *wanted], "summary.csv")],
    )


def _read(script: Script, upload: Upload | None) -> pd.DataFrame:
    if upload is None and os.environ.get(RESULTS_VARIABLE):
        path = Path(os.environ[RESULTS_VARIABLE])
        return script.let("runs", eco.read_results, Upload(path.name, path, None))
    if upload is None:
        experiment = script.let("experiment", eco.Experiment.from_file, _EXAMPLE, rng=1)
        script.lines[-1] += "  # a copy of ecoagents/data/examples/areas.toml"
        return script.let("runs", experiment.run, workers=1, progress=False)
    check_size(
        sum(map(_cells, upload.path.glob("runs/*.parquet"))), _MOST_CELLS, "cells of results"
    )
    return script.let("runs", eco.read_results, upload)


def _cells(path: Path) -> int:
    """The size of a file's table, or of its unpacked bytes if they are more than its cells need."""
    try:
        details = parquet.read_metadata(path)
    except (pa.ArrowException, OSError):
        return 0  # reading it gives the message
    unpacked = sum(details.row_group(i).total_byte_size for i in range(details.num_row_groups))
    return max(details.num_rows * details.num_columns, unpacked // 16)


_EXAMPLE = Upload("areas.toml", Path(eco.examples.__file__).with_name("areas.toml"), None)
