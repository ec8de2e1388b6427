"""Inputs that several pages share, and the sizes that the app accepts."""

from collections.abc import Callable
from typing import Any

import solara

import ecoagents as eco
from ecoagents.app import parts
from ecoagents.app.script import Script
from ecoagents.app.uploads import Upload, UploadButton
from ecoagents.data import limits

MOST_SPECIES = 600
_DIRECTIONS = ("as the file says", "rows", "columns", "first", "second")


def check_size(count: int, limit: int, what: str) -> None:
    """Refuse more than one visitor should run on a shared server."""
    limits.check_limit(
        count, limit, f"{what} in the app", "For more, use the command line or Python."
    )


def use_upload() -> "solara.Reactive[Upload | None]":
    """A place for a visitor's file."""
    return solara.use_reactive(None)


class WebChoice:
    """The controls that choose a food web: the example, a random one, or the visitor's.

    It uses Solara's hooks, so it must be made at the top of a component.
    """

    def __init__(self, example: Callable[[], eco.FoodWeb], *, offers_random: bool = True) -> None:
        self._example = example
        self._file = use_upload()
        self._kind, self._size = solara.use_reactive("the example"), solara.use_reactive(10)
        self._consumers = solara.use_reactive(_DIRECTIONS[0])
        self._kinds = ["the example", "a random niche web"] if offers_random else []

    @property
    def values(self) -> list[Any]:
        """What the web depends on."""
        return [self._file.value, self._kind.value, self._size.value, self._consumers.value]

    @property
    def is_example(self) -> bool:
        """Whether the web is the built-in one."""
        return self._file.value is None and self._kind.value == "the example"

    def controls(self) -> Any:
        """The element that holds the controls."""
        shown = []
        if self._file.value is not None:
            shown = [parts.Menu("Consumers are", self._consumers, _DIRECTIONS)]
        elif self._kinds:
            shown = [parts.Menu("Food web", self._kind, self._kinds)]
            if not self.is_example:
                shown.append(parts.Slider("Species", self._size, range(10, 201, 10)))
        hint = "A link list, a matrix or a network file; or the files of a cheddar folder together"
        upload = UploadButton("Your food web", self._file, hint, multiple=True)
        return solara.Column(children=[*shown, upload], gap="6px")

    def reader(self) -> Callable[[Script], eco.FoodWeb]:
        """The call that gives the web as it is chosen now, from any thread."""
        file, _, size, consumers = self.values
        is_example = self.is_example

        def read(script: Script) -> eco.FoodWeb:
            if file is not None:
                options = {} if consumers == _DIRECTIONS[0] else {"consumers": consumers}
                web = script.let("web", eco.read_food_web, file, **options)
                check_size(len(web), MOST_SPECIES, "species")
                script.lines.append(f"# Read as {web.source}"[:200])
                return web
            if is_example:
                return script.let("web", self._example)
            return script.let(
                "web", eco.niche_web, size, connectance=0.15 if size < 50 else 0.1, rng=1
            )

        return read
