"""What a release has made public stays, so that programs written against it keep working.

released.txt has a line for each class, function, member, field, argument, flag and route. Lines are
only ever added: ``python -m tests.test_interface`` adds the new ones.
"""

import dataclasses
import inspect
import runpy
from pathlib import Path

import typer

from ecoagents.app.pages import routes
from ecoagents.cli import _application

RELEASED = Path(__file__).with_name("released.txt")
DOCS = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "make_reference.py"))


def arguments(name, function):
    yield name
    if callable(function):
        given = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
        for place, parameter in enumerate(given):
            where = f", at {place}" if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
            default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
            yield f"{name}({parameter.name}{default}{where})"


def interface():
    things = DOCS["public"]()
    for name, thing in things.items():
        if not isinstance(thing, type):
            yield from arguments(name, thing)
            continue
        yield from arguments(name, DOCS["is_made_by_users"](name, thing) and thing.__init__)
        for member, value in DOCS["members"](thing).items():
            yield from arguments(f"{name}.{member}", value)
        if dataclasses.is_dataclass(thing):
            yield from (f"{name}.{f.name}" for f in dataclasses.fields(thing) if f.name[0] != "_")
    for name, command in typer.main.get_command(_application()).commands.items():
        for option in command.params:
            yield from (f"ecoagents {name} {flag}" for flag in option.opts + option.secondary_opts)
    yield from (f"route {route.path}" for route in routes)


def released():
    return set(RELEASED.read_text("utf-8").splitlines())


def test_nothing_that_was_released_is_gone():
    assert sorted(released() - set(interface())) == []


def test_nothing_becomes_public_by_accident():
    assert sorted(set(interface()) - released()) == []


if __name__ == "__main__":
    RELEASED.write_text("\n".join(sorted(released() | set(interface()))) + "\n", "utf-8")
