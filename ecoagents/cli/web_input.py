"""The options with which any command reads a food web."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli.groups import (
    FileInput,
    Group,
    column,
    refuse_unused,
)
from ecoagents.data.errors import listing

if TYPE_CHECKING:
    from ecoagents.data.food_web import FoodWeb

_Word = str | None


@dataclasses.dataclass(frozen=True)
class WebInput(Group):
    """A food-web file, and how to read it and the command's other files."""

    file: Annotated[
        Path | None, typer.Argument(help="A food web. Left out, a built-in example.")
    ] = None
    consumers: Annotated[
        _Word, typer.Option(help="Who eats: 'rows' or 'columns', 'first' or 'second' of a pair.")
    ] = None
    traits: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of species and their traits.")
    ] = None
    format: Annotated[
        _Word, typer.Option(help="links, matrix, cheddar, network3d, pajek, scor, graphml or gml.")
    ] = None
    consumer_column: Annotated[_Word, column("a link list's consumers")] = None
    resource_column: Annotated[_Word, column("a link list's resources")] = None
    weight_column: Annotated[_Word, column("a link list's weights")] = None
    link_weights: Annotated[bool, typer.Option(help="Use the file's weights of links.")] = True
    web: Annotated[_Word, typer.Option(help="Which web, in a file that holds several.")] = None
    match: Annotated[
        _Word, typer.Option(help="Join a square matrix's sides by 'names' or 'position'.")
    ] = None
    exact_names: Annotated[
        bool, typer.Option("--exact-names", help="Keep names apart by case and stray spaces.")
    ] = False
    saved: FileInput = dataclasses.field(default_factory=FileInput)

    @property
    def file_options(self) -> dict[str, Any]:
        """The options for the command's other files."""
        return dataclasses.replace(self.saved, sheet=None).given

    @property
    def paths(self) -> list[Path | None]:
        """The files that are read, so that no output overwrites them."""
        return [self.file, self.traits]

    def read(self, example: "Callable[[], FoodWeb]") -> "FoodWeb":
        """The web in the file, or the example if there is no file."""
        from ecoagents.io.webs.reading import read_food_web

        own = {name: value for name, value in self.given.items() if name not in ("file", "saved")}
        if self.file is None:
            refuse_unused("without the file of a food web", **own, sheet=self.saved.sheet)
            return example()
        return read_food_web(self.file, **own, **self.saved.given)


def web_facts(source: WebInput, web: "FoodWeb") -> dict[str, object]:
    """The lines that open a summary, by which a web that was read backwards is seen at once."""

    return {
        "Food web": f"{source.file or 'built in'}: {len(web)} species, {len(web.links)} links",
        "Read as" if source.file else "Source": web.source,
        f"Basal ({len(web.basal)})": listing(web.basal, 12),
    }
