"""A running model as a page, and as a component for Mesa's SolaraViz."""

import contextlib
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import solara

from ecoagents.app import parts
from ecoagents.app.drawing import Receipt, chart_grid
from ecoagents.app.player import Builder, Frame, Player
from ecoagents.app.script import Script
from ecoagents.app.views import view_of
from ecoagents.core.landscape import Landscape
from ecoagents.core.schedulers import Direct, FirstReaction, NextReaction
from ecoagents.data.errors import InputError
from ecoagents.ponds.model import PondModel
from ecoagents.ponds.synchronous import Synchronous
from ecoagents.snim.model import SNIM
from ecoagents.snim.schedulers import Rejection, TauLeap

_SCHEDULERS = {
    kind.__name__: kind
    for kind in (NextReaction, Direct, FirstReaction, Rejection, TauLeap, Synchronous)
}
_SPEEDS = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0)

# It adds the lines that build a model to a script, and returns the model. Its second argument
# holds `rng` and, where there is a choice, `scheduler`.
Recipe = Callable[[Script, dict[str, Any]], Landscape]


@solara.component
def Live(
    about: str,
    recipe: Recipe,
    depends_on: Sequence[Any],
    schedulers: Sequence[str],
    controls: Sequence[Any] = (),
    below: Sequence[Any] = (),
    height: int = 315,
) -> None:
    """A page with play, pause, step, reset, speed, seed and scheduler.

    The model is built anew whenever something that it `depends_on` changes.
    """
    frame, set_frame = solara.use_state(Frame(), eq=lambda a, b: a is b)
    player = solara.use_memo(lambda: Player(set_frame), [])
    seed, scheduler = solara.use_reactive(1), solara.use_reactive(parts.picked(None, schedulers))
    chosen: solara.Reactive[dict[str, str]] = solara.use_reactive({})
    speed = solara.use_reactive(frame.speed, on_change=player.set_speed)
    builder: Builder = partial(_build, recipe, seed.value, scheduler.value)
    solara.use_effect(player.start, [])
    solara.use_effect(lambda: player.build(builder), [*depends_on, seed.value, scheduler.value])

    def choose(label: str, option: str) -> None:
        chosen.set(chosen.value | {label: option})
        player.choose(label, option)

    def button(label: str, action: Callable[[], None], **look: Any) -> Any:
        return solara.Button(
            label, on_click=action, small=True, depressed=True, style="flex: 1", **look
        )

    is_idle = not frame.charts
    toggle = "Pause" if frame.is_playing else "Play"
    buttons = [
        button(
            toggle, lambda: player.play(not frame.is_playing), color="primary", disabled=is_idle
        ),
        button("Step", player.step, disabled=is_idle),
        button("Reset", lambda: player.build(builder)),
    ]
    menus = [
        solara.Select(
            label,
            values=options,
            value=parts.picked(chosen.value.get(label), options),
            on_value=partial(choose, label),
            dense=True,
        )
        for label, options in frame.choices.items()
    ]
    settings: list[Any] = [solara.InputInt("Seed", value=seed, style="max-width: 80px", dense=True)]
    settings += [parts.Menu("Scheduler", scheduler, schedulers)] if schedulers else []
    own = [
        solara.Row(children=buttons, gap="4px"),
        parts.Slider("Speed, in time units a second", speed, _SPEEDS),
        solara.Row(children=settings, gap="10px"),
        solara.Column(children=menus, gap="6px"),
    ]
    content = [
        parts.Messages(frame.error, ()),
        parts.Takeaway(
            player.csv,
            "results.csv",
            frame.code,
            children=[solara.Text(frame.status, classes=["eco-status"])],
        ),
        solara.ProgressLinear(frame.is_busy),
        chart_grid(frame.charts, player.click, height),
        Receipt(number=frame.number, event_drawn=player.note_drawn),
    ]
    parts.Page(
        about, [*own, *controls, parts.Messages("", frame.warnings)], children=[*content, *below]
    )


def schedulers_of(model: object) -> tuple[str, ...]:
    """The names of the schedulers that a page offers for a class of model, its default first."""
    general = ("NextReaction", "Direct", "FirstReaction")
    if isinstance(model, type) and issubclass(model, PondModel):
        return ("Synchronous",)
    is_snim = isinstance(model, type) and issubclass(model, SNIM)
    return ("Rejection", "TauLeap", *general) if is_snim else general


def _build(recipe: Recipe, seed: int, scheduler: str | None) -> tuple[Landscape, list[str]]:
    script = Script()
    shared: dict[str, Any] = {"scheduler": _SCHEDULERS[scheduler]()} if scheduler else {}
    return recipe(script, {**shared, "rng": seed}), script.lines


@solara.component
def ModelPage(
    model: Callable[..., Landscape],
    *,
    controls: Mapping[str, Sequence[Any]] | None = None,
    about: str = "",
) -> None:
    """A live page for a model of your own, in Jupyter or served by ``ecoagents app FILE.py``.

    Args:
        model: Your class, or a function that returns a model. It must take ``rng=``. If it takes
            ``scheduler=`` too, the page offers a choice. Each visitor gets a model of their own.
        controls: For some of its other arguments, the values to offer. Numbers make a slider, and
            anything else a menu. The argument's default is the first shown, if it is among them.
        about: A sentence or two above the charts.
    """
    if isinstance(model, Landscape):
        raise InputError("Give ModelPage the class, not a model: each visitor needs their own.")
    offered = {name: list(values) for name, values in (controls or {}).items()}
    parameters = inspect.signature(model).parameters
    defaults = {name: getattr(parameters.get(name), "default", None) for name in offered}
    held = solara.use_memo(
        lambda: {
            name: solara.reactive(_start(values, defaults[name]))
            for name, values in offered.items()
        },
        list(offered),
    )
    widgets, arguments = [], {}
    for name, values in offered.items():
        label, value = name.replace("_", " ").capitalize(), held[name].value
        if _are_numbers(values):
            widgets.append(parts.Slider(label, held[name], values))
        else:
            words = [str(option) for option in values]
            widgets.append(parts.Menu(label, held[name], words))
            value = values[words.index(value)]
        arguments[name] = value
    Live(
        about,
        lambda script, shared: script.let("model", model, **arguments, **shared),
        [model, *(held[name].value for name in offered)],
        schedulers_of(model) if "scheduler" in parameters else (),
        widgets,
    )


def _are_numbers(values: list[Any]) -> bool:
    return all(
        isinstance(v, int | float) and not isinstance(v, bool) and math.isfinite(v) for v in values
    )


def _start(values: list[Any], default: Any) -> Any:
    value = parts.picked(default, values)
    return value if _are_numbers(values) else str(value)


@solara.component
def ModelView(model: Landscape) -> None:
    """A model's charts, for Mesa's own page: ``SolaraViz(model, components=[eco.ModelView])``."""
    from mesa.visualization.utils import force_update, update_counter

    update_counter.get()
    view = solara.use_memo(lambda: view_of(model), [model])

    def click(chart: str, name: str) -> None:
        with contextlib.suppress(InputError):  # the species can't stay, which the chart shows
            view.click(chart, name)
        force_update()

    solara.Style(parts.CSS)
    chart_grid(view.charts(), click, 300)
