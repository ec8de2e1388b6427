"""Work that takes a while: off the interface's thread, with progress, and open to cancelling."""

import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
import solara

from ecoagents.app import parts
from ecoagents.app.player import describe
from ecoagents.app.script import Script
from ecoagents.core.progress import Report
from ecoagents.data.errors import collected_warnings
from ecoagents.io.output import to_csv
from ecoagents.plots.style import png


@dataclass(frozen=True, eq=False)
class Findings:
    """What a job found. `download` is the Python that gives its `table`."""

    summary: str
    figures: Sequence[Any]
    table: pd.DataFrame
    download: str


Work = Callable[[Script, Report], Findings]


@dataclass(frozen=True, eq=False)
class _State:
    share: float | None = 0.0  # of the work, or None once it has ended
    summary: str = ""
    images: list[bytes] = field(default_factory=list)
    csv: str = ""
    code: str = ""
    error: str = ""
    warnings: tuple[str, ...] = ()


class _Cancelled(Exception):
    pass


@solara.component
def Job(work: Work, depends_on: Sequence[Any], file_name: str, side_by_side: bool = False) -> None:
    """Does the work whenever something that it `depends_on` changes, and shows its findings."""
    state, set_state = solara.use_state(_State())
    attempt, set_attempt = solara.use_state(0)
    stop = solara.use_memo(threading.Event, [*depends_on, attempt])
    turn = solara.use_memo(threading.Lock, [])  # one visitor's jobs wait for each other

    def start() -> Callable[[], None]:
        set_state(_State())
        threading.Thread(target=_do, args=(work, set_state, stop, turn), daemon=True).start()
        return stop.set

    def cancel() -> None:
        stop.set()
        set_state(_State(None, "Cancelled."))

    solara.use_effect(start, [stop])
    with solara.Column(gap="6px", classes=["eco-job"]):
        parts.Messages(state.error, state.warnings)
        if state.share is not None:
            with solara.Row(style="align-items: center"):
                solara.v.ProgressLinear(value=100 * state.share, indeterminate=not state.share)
                solara.Button("Cancel", on_click=cancel, small=True, depressed=True)
        elif state.csv:
            summary = solara.Text(
                state.summary, classes=["eco-summary"], style="white-space: pre-line"
            )
            parts.Takeaway(lambda: state.csv, file_name, state.code, children=[summary])
        elif not state.error:
            with solara.Row(style="align-items: center"):
                solara.Text(state.summary)
                solara.Button("Run again", on_click=lambda: set_attempt(attempt + 1), small=True)
        with solara.Div(classes=["eco-charts"] if side_by_side else []):
            for image in state.images:
                solara.Image(image, classes=["eco-figure"])


def _do(
    work: Work, publish: Callable[[_State], None], stop: threading.Event, turn: threading.Lock
) -> None:
    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if stop.is_set():
            raise _Cancelled
        if time.monotonic() > reported + 0.2:
            reported = time.monotonic()
            publish(_State(share))

    stop.wait(0.3)  # a slider may still be moving
    with turn, collected_warnings() as noted:
        try:
            report(0.0)
            script = Script()
            found = work(script, report)
            images = [png(figure, dpi=90) for figure in found.figures]
            table = to_csv(found.table, index=any(found.table.index.names))
            code = "\n".join([*script.lines, f"table = {found.download}"])
            state = _State(None, found.summary, images, table, code)
        except _Cancelled:
            return
        except Exception as error:
            state = _State(None, error=describe(error))
    if not stop.is_set():
        publish(replace(state, warnings=tuple(noted)[:5]))
