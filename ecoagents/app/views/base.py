"""What all views share, which is also the view of a model that we know nothing about."""

from collections import deque
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.app.charts import Option, axis, chart, line, time_axis
from ecoagents.app.parts import picked
from ecoagents.plots import style

FRAMES_KEPT = 300
ABSENT = "#FFFFFF"


class View:
    """Draws a model, and keeps the recent past that its charts need.

    Attributes:
        choices: The view's own menus: for each label, its options. `chosen` holds the present ones.
        speed: The time units a second that it starts with.
        download: The Python that gives `table`.
        keeps_rows: Whether the model's record grows with time.
        depends_on_stops: Whether a seed's history depends on where the run was stopped.
        note: What the line of status adds.
    """

    speed = 2.0
    download = "model.result()"
    keeps_rows = False
    depends_on_stops = False
    note = ""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.choices: dict[str, list[str]] = {}
        self.chosen: dict[str, str] = {}
        self._past: deque[tuple[float, Any]] = deque(maxlen=FRAMES_KEPT)

    def charts(self) -> dict[str, Option]:
        """The charts by name. For a model of a user's own, its numeric attributes through time."""
        own = vars(self.model).items()
        shown = {k: v for k, v in own if k[0] != "_" and type(v) in (int, float)}
        times, rows = self._remember({k: v for k, v in shown.items() if k not in _MESAS_NUMBERS})
        series = [
            line(name, times, [row.get(name, np.nan) for row in rows], style.line_look(i)["color"])
            for i, name in enumerate(rows[-1])
        ]
        return {
            "values": chart(
                "The model's numbers", time_axis(times[0], times[-1]), axis("Value"), series
            )
        }

    def status(self) -> str:
        """The line above the charts."""
        return f"Time {self.model.time:,.2f}, {self.model.events_so_far():,} events{self.note}"

    def click(self, chart_name: str, name: str) -> str | None:
        """Act on a click. Return the Python that does the same, if the model was changed."""
        return None

    def table(self) -> pd.DataFrame:
        """What the download holds."""
        return pd.DataFrame(
            [row for _, row in self._past], pd.Index([t for t, _ in self._past], name="time")
        )

    def _choice(self, label: str) -> str:
        return picked(self.chosen.get(label), self.choices[label])

    def _remember(self, now: Any) -> tuple[list[float], list[Any]]:
        """Note the present, and give the recent times with what was noted at each."""
        if self._past and self._past[-1][0] == self.model.time:
            self._past.pop()
        self._past.append((self.model.time, now))
        return [time for time, _ in self._past], [row for _, row in self._past]


_MESAS_NUMBERS = ("seed", "steps", "agent_id_counter")
