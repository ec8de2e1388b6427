"""The options with which any command reads a food web."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecoagents.cli import options
from ecoagents.data.errors import InputError, listing

if TYPE_CHECKING:
    from ecoagents.data.food_web import FoodWeb
    from ecoagents.io.sheets import FileOptions

_Word = str | None


@dataclasses.dataclass(frozen=True)
class WebInput:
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
    consumer_column: Annotated[_Word, typer.Option(help="Its header in a link list.")] = None
    resource_column: Annotated[_Word, typer.Option(help="Its header in a link list.")] = None
    link_weights: Annotated[
        _Word, typer.Option(help="Their header in a link list, or 'none' to ignore a file's.")
    ] = None
    web: Annotated[_Word, typer.Option(help="Which web, in a file that holds several.")] = None
    match: Annotated[
        _Word, typer.Option(help="Join a square matrix's sides by 'names' or 'position'.")
    ] = None
    exact_names: Annotated[
        bool, typer.Option("--exact-names", help="Keep names apart by case and stray spaces.")
    ] = False
    encoding: options.Encoding = None
    separator: options.Separator = None
    decimal: options.Decimal = None
    sheet: options.Sheet = None

    @property
    def file_options(self) -> "FileOptions":
        """The options for the command's other files."""
        return options.file_options(self.encoding, self.separator, self.decimal, None)

    @property
    def paths(self) -> list[Path | None]:
        """The files that are read, so that no output overwrites them."""
        return [self.file, self.traits]

    def read(self, example: "Callable[[], FoodWeb]") -> "FoodWeb":
        """The web in the file, or the example if there is no file."""
        from ecoagents.io.webs.reading import read_food_web

        if self.file is None:
            if dataclasses.replace(self, encoding=None, separator=None, decimal=None) != WebInput():
                raise InputError("Options on how to read a food web were given, but no file.")
            return example()
        return read_food_web(
            self.file,
            consumers=self.consumers,
            traits=self.traits,
            format=self.format,
            consumer_column=self.consumer_column,
            resource_column=self.resource_column,
            weights=False if self.link_weights == "none" else self.link_weights or True,
            web=self.web,
            match=self.match,
            exact_names=self.exact_names,
            **options.file_options(self.encoding, self.separator, self.decimal, self.sheet),
        )


def reads_web(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `WebInput` as options. It gets them as its first argument."""
    shared = inspect.signature(WebInput).parameters
    own = list(inspect.signature(command).parameters.values())[1:]

    @functools.wraps(command)
    def wrapper(**given: Any) -> None:
        command(WebInput(**{name: given.pop(name) for name in shared}), **given)

    parameters = [*own, *shared.values()]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def web_facts(source: WebInput, web: "FoodWeb") -> dict[str, object]:
    """The lines that open a summary, by which a web that was read backwards is seen at once."""

    return {
        "Food web": f"{source.file or 'built in'}: {len(web)} species, {len(web.links)} links",
        "Read as" if source.file else "Source": web.source,
        f"Basal ({len(web.basal)})": listing(web.basal, 12),
    }
