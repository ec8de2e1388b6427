"""Writes reference.md from the docstrings of the public names."""

import functools
import inspect
import itertools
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
    "experiments": "Experiments",
    "plots": "Figures",
    "app": "The app",
}
INTRODUCTION = """# Reference

Every public name, after `import ecoagents as eco`.
`make docs` writes this page from the docstrings.
"""


def reference() -> str:
    """The whole page."""
    things = {name: getattr(eco, name) for name in eco.__all__}
    things |= {f"examples.{name}": getattr(eco.examples, name) for name in eco.examples.__all__}
    parts = [INTRODUCTION]
    for folder, title in SECTIONS.items():
        parts.append(f"## {title}\n")
        for name, thing in sorted(things.items()):
            thing = getattr(thing, "f", thing)  # the function behind a Solara component
            if callable(thing) and folder_of(thing) == folder:
                text = "\n\n".join(entries(name, thing))
                parts.append(f"### {name}\n\n```text\n{text}\n```\n")
    return "\n".join(parts)


def entries(name: str, thing: Any) -> Iterator[str]:
    """A name with its docstring, then its members or the result that has no name of its own."""
    if not isinstance(thing, type):
        yield entry(name, thing)
        result = inspect.signature(thing).return_annotation
        if not is_ours(result) or result.__name__ in dir(eco) or result.__name__ == "Figure":
            return
        thing, name = result, "Its result"
    is_made_by_users = inspect.isfunction(thing.__init__) and not hasattr(thing, "__match_args__")
    yield entry(name + (signature(thing.__init__) if is_made_by_users else ""), thing)
    # Members of a public base class stand under that class.
    bases = itertools.takewhile(lambda base: base.__name__ not in dir(eco), thing.__mro__[1:])
    owners = [thing, *filter(is_ours, bases)]
    for member in dict.fromkeys(key for owner in owners for key in vars(owner) if key[0] != "_"):
        value = getattr(thing, member, None)
        if inspect.isroutine(value) or isinstance(value, property | functools.cached_property):
            yield entry(f".{member}", value)


def entry(name: str, thing: Any) -> str:
    """A heading line, and the docstring below it."""
    heading = name + (signature(thing) if callable(thing) and not isinstance(thing, type) else "")
    lines = textwrap.wrap(heading, 100, subsequent_indent="        ")
    return "\n".join([*lines, textwrap.indent(inspect.getdoc(thing) or "", "    ")]).rstrip()


def signature(function: Any) -> str:
    """The arguments and their defaults."""
    parameters = inspect.signature(function).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return str(inspect.Signature(bare))


def folder_of(thing: Any) -> str:
    """The errors carry the name of the package alone, and stand with the inputs."""
    return [*thing.__module__.split("."), "data"][1]


def is_ours(kind: Any) -> bool:
    """Whether it is a class of this package."""
    return isinstance(kind, type) and kind.__module__.startswith("ecoagents")


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), "utf-8")
