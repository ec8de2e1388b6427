"""One visitor's model, and the thread that runs it. The interface only sends orders and draws."""

import contextlib
import itertools
import math
import queue
import threading
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

from ecoagents.app.charts import Option
from ecoagents.app.views import View, view_of
from ecoagents.core.landscape import Landscape
from ecoagents.data.errors import InputError, collected_warnings
from ecoagents.io.output import to_csv
from ecoagents.ponds.model import PondModel

FRAMES_A_SECOND = 15
_MOST_UNDRAWN = 3  # frames; any more, and a slow browser would fall ever further behind
_LONGEST_FRAME = 0.25  # seconds of running, after which a frame shows what it has
_MOST_STEPS = 10_000  # of a model whose record has a row for each

# It gives a model, and the lines of Python that build the same one.
Builder = Callable[[], tuple[Landscape, list[str]]]


@dataclass(frozen=True)
class Frame:
    """All that a live page shows."""

    number: int = 0
    charts: dict[str, Option] = field(default_factory=dict)
    choices: dict[str, list[str]] = field(default_factory=dict)
    status: str = "Building the model…"
    code: str = ""
    speed: float = 1.0
    is_playing: bool = False
    is_busy: bool = True
    error: str = ""
    warnings: tuple[str, ...] = ()


class _OutOfTime(Exception):
    pass


class Player:
    """Takes orders from any thread, obeys them on its own, and publishes a frame after each."""

    def __init__(self, publish: Callable[[Frame], None]) -> None:
        self._publish = publish
        self._orders: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._view: View | None = None
        self._latest: Builder | None = None
        self._chosen: dict[str, str] = {}
        self._speed: float | None = None
        self._lines: list[str] = []
        self._written_to = 0.0  # the time up to which the lines run the model
        self._frames: list[float] = []  # the lengths of those that were run since then
        self._goal: tuple[float, float] | None = None  # the end and length of an unfinished one
        self._warnings: dict[str, None] = {}
        self._is_playing, self._error = False, ""
        self._sent = self._drawn = 0

    def start(self) -> Callable[[], None]:
        """Start the thread, and return the call that ends it."""
        threading.Thread(target=self._serve, daemon=True).start()
        return lambda: self._orders.put(None)

    def build(self, builder: Builder) -> None:
        """Replace the model. Of several orders in a row, as from a slider, only the last counts."""
        self._latest = builder
        self._orders.put(lambda: self._build(builder) if builder is self._latest else None)

    def play(self, is_playing: bool) -> None:
        """Play or pause."""
        self._orders.put(lambda: setattr(self, "_is_playing", is_playing))

    def step(self) -> None:
        """Pause, and run for one time unit."""
        self.play(False)
        self._orders.put(lambda: self._advance(1.0, patience=5.0))

    def set_speed(self, speed: float) -> None:
        """Set the time units a second."""
        self._orders.put(lambda: setattr(self, "_speed", speed))

    def choose(self, label: str, option: str) -> None:
        """Pick from one of the view's menus."""
        self._orders.put(lambda: self._chosen.update({label: option}))

    def click(self, chart: str, name: str) -> None:
        """Pass on a click on a chart."""
        self._orders.put(lambda: self._click(chart, name))

    def note_drawn(self, number: int) -> None:
        """Hear that the browser has drawn a frame."""
        self._drawn = number

    def csv(self) -> str:
        """The results so far."""
        with self._lock, collected_warnings():
            return "" if self._view is None else to_csv(self._view.table())

    def _serve(self) -> None:
        due = 0.0
        while True:
            wait = max(0, due - time.monotonic()) if self._is_playing else None
            try:
                order = self._orders.get(timeout=wait)
            except queue.Empty:
                if self._sent - self._drawn >= _MOST_UNDRAWN:
                    due = time.monotonic() + 0.01
                    continue
                pace = self._present_speed()
                pause = max(1 / FRAMES_A_SECOND, 1 / pace if self._is_stepped() else 0)
                due, order = time.monotonic() + pause, partial(self._advance, pace * pause)
            if order is None:
                return
            with self._lock:
                frame = self._carry_out(order)
            self._sent += 1
            self._publish(replace(frame, number=self._sent))

    def _carry_out(self, order: Callable[[], None]) -> Frame:
        error, charts = "", {}
        with collected_warnings() as noted:
            try:
                order()
            except Exception as raised:
                error, self._is_playing = describe(raised), False
            try:
                charts = self._view.charts() if self._view else {}
            except Exception as raised:
                error, self._is_playing = error or describe(raised), False
        self._warnings |= noted
        self._error = error or ("" if self._view else self._error)  # a failed build stays shown
        return self._frame(charts, self._error)

    def _build(self, builder: Builder) -> None:
        self._view, self._warnings, self._written_to = None, {}, 0.0
        self._frames, self._goal = [], None
        self._publish(Frame(speed=self._present_speed()))
        model, self._lines = builder()
        self._view = view_of(model)
        self._view.chosen = self._chosen

    def _present_speed(self) -> float:
        return self._speed or (self._view.speed if self._view else 1.0)

    def _is_stepped(self) -> bool:
        """Whether the model moves by whole steps: its own, or those of a pond model."""
        if self._view is None:
            return False
        kind = type(self._view.model)
        return issubclass(kind, PondModel) or kind.step is not Landscape.step

    def _advance(self, duration: float, patience: float = _LONGEST_FRAME) -> None:
        if self._view is None or not self._view.model.running:
            self._is_playing = False
            return
        model, deadline = self._view.model, time.monotonic() + patience
        if model.time >= _MOST_STEPS * (1 if self._view.keeps_rows else 1000):
            raise InputError("That is as long as the app runs this model. Reset it, or use Python.")
        if self._is_stepped():
            for _ in range(math.ceil(duration - 1e-9)):
                model.step()
                if time.monotonic() > deadline:
                    break
            return

        def watch(share: float) -> None:
            if time.monotonic() > deadline:
                raise _OutOfTime

        self._goal = self._goal or (round(model.time + duration, 9), duration)
        with contextlib.suppress(_OutOfTime):
            Landscape.run_until(model, self._goal[0], progress=watch)
            self._frames += [self._goal[1]] * self._view.depends_on_stops
            self._goal = None

    def _click(self, chart: str, name: str) -> None:
        if self._view is not None and (line := self._view.click(chart, name)):
            self._lines += [*self._run_lines(), line]
            self._written_to = self._view.model.time

    def _run_lines(self) -> list[str]:
        now = self._view.model.time if self._view else 0.0
        if now == self._written_to:
            return []
        if self._is_stepped():
            return [f"while model.time < {now!r}:", "    model.step()"]
        lines = []
        for length, frames in itertools.groupby(self._frames):
            lines += [
                f"for frame in range({len(list(frames))}):  # the numbers depend on the stops",
                f"    model.run_until(round(model.time + {length!r}, 9))",
            ]
        return [*lines, f"model.run_until({now!r})"] if self._goal or not lines else lines

    def _frame(self, charts: dict[str, Option], error: str) -> Frame:
        view, warnings = self._view, tuple(self._warnings)[:5]
        if view is None:
            self._is_playing = False
            return Frame(status="", is_busy=not error, error=error, warnings=warnings)
        lines = [*self._lines, *self._run_lines(), f"table = {view.download}"]
        return Frame(
            charts=charts,
            choices=view.choices,
            status=view.status(),
            code="\n".join(lines),
            speed=self._present_speed(),
            is_playing=self._is_playing,
            is_busy=False,
            error=error,
            warnings=warnings,
        )


def describe(error: Exception) -> str:
    """An error as a page shows it. The traceback of an unexpected one goes to the server's log."""
    if isinstance(error, InputError):
        return str(error)
    traceback.print_exception(error)
    return f"{type(error).__name__}: {error}"
