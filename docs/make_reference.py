"""Writes reference.md from the docstrings of the public names."""

import dataclasses
import functools
import inspect
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import ecoagents as eco

SECTIONS = {
    "data": "Inputs",
    "io": "Files",
    "core": "Landscapes, agents and schedulers",
    "seno": "SENO and the metacommunity",
    "snim": "SNIM",
    "ponds": "Ponds",
    "invasion": "Invasion",
    "connectivity": "Connectivity",
    "fitting": "Fitting",
    "experiments": "Experiments",
    "plots": "Figures",
    "reports": "Reports",
    "app": "The app",
}
INTRODUCTION = """# Reference

Every public name, after `import ecoagents as eco`. Later releases keep all that is here. The
package's other modules, and names with an underscore, are private. `make docs` writes this page
from the docstrings. [What holds everywhere](guide.md#what-holds-everywhere) explains `rng`,
`workers`, `executor` and `progress`, and [File formats](files.md) the options of all readers.
"""


def public() -> dict[str, Any]:
    """Every public class and function, by its name after ``eco.``."""
    things = {name: getattr(eco, name) for name in eco.__all__}
    for space in ("examples", "results"):
        module = things[space]
        things |= {f"{space}.{name}": getattr(module, name) for name in module.__all__}
    # A Solara component keeps its function as `f`.
    return {name: getattr(thing, "f", thing) for name, thing in things.items() if callable(thing)}


def reference() -> str:
    """The whole page."""
    things, parts = public(), [INTRODUCTION]
    for folder, title in SECTIONS.items():
        parts.append(f"## {title}\n")
        for name in sorted(things, key=lambda name: ("." in name, name)):
            if folder_of(things[name]) == folder:
                text = "\n\n".join(entries(name, things[name], list(things.values())))
                parts.append(f"### {name}\n\n```text\n{text}\n```\n")
    return "\n".join(parts)


def entries(name: str, thing: Any, everything: list[Any]) -> Iterator[str]:
    """A name with its docstring, and then the members that no public base class explains."""
    if not isinstance(thing, type):
        yield entry(name, thing)
        return
    yield entry(name + (signature(thing.__init__) if is_made_by_users(name, thing) else ""), thing)
    bases = [base for base in thing.__mro__[1:] if base in everything]
    if bases:
        yield f"    It has the members of {bases[0].__name__} too."
    if name.startswith("results."):
        fields = [field.name for field in dataclasses.fields(thing) if field.name[0] != "_"]
        indent = {"initial_indent": "    Fields: ", "subsequent_indent": "        "}
        yield textwrap.fill(", ".join(fields), 100, **indent)
    for member, value in members(thing).items():
        above = [getattr(base, member) for base in bases if hasattr(base, member)]
        if not above or inspect.getdoc(value) != inspect.getdoc(above[0]):
            yield entry(f".{member}", value)


def members(kind: type) -> dict[str, Any]:
    """The public methods and properties that this package gives a class."""
    names = (key for owner in filter(is_ours, kind.__mro__) for key in vars(owner) if key[0] != "_")
    found = {name: getattr(kind, name) for name in names}
    return {
        name: value
        for name, value in found.items()
        if inspect.isroutine(value) or isinstance(value, property | functools.cached_property)
    }


def is_made_by_users(name: str, kind: Any) -> bool:
    """Whether a class's constructor is public, and takes anything."""
    return inspect.isfunction(kind.__init__) and not name.startswith(("results.", "PondState"))


def entry(name: str, thing: Any) -> str:
    """A heading line, and the docstring below it."""
    heading = name + (signature(thing) if callable(thing) and not isinstance(thing, type) else "")
    lines = textwrap.wrap(heading, 100, subsequent_indent="        ")
    return "\n".join([*lines, textwrap.indent(inspect.getdoc(thing) or "", "    ")]).rstrip()


def signature(function: Any) -> str:
    """The arguments and their defaults."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    returned = inspect.signature(function).return_annotation
    is_result = any(
        returned is kind for kind in vars(eco.results).values() if isinstance(kind, type)
    )
    return str(inspect.Signature(bare)) + (f" -> results.{returned.__name__}" if is_result else "")


def folder_of(thing: Any) -> str:
    """The errors carry the name of the package alone, and stand with the inputs."""
    return [*thing.__module__.split("."), "data"][1]


def is_ours(kind: Any) -> bool:
    """Whether it is a class of this package."""
    return isinstance(kind, type) and kind.__module__.startswith("ecoagents")


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
