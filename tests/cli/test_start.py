"""A command starts quickly because it imports only what it needs."""

import subprocess
import sys

import pytest

PROGRAM = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from ecoagents.cli import main
main()
"""
DRAWING = {"matplotlib", "solara", "jinja2"}
OTHER_METHODS = {"ecoagents.cli.seno", "ecoagents.seno", "ecoagents.fitting", "loky"}


@pytest.mark.parametrize(
    ("command", "printed", "needless"),
    [
        ("--help", "metacommunity", {"numpy", "mesa", *DRAWING}),
        ("describe web.csv", "2 links", {"mesa", *DRAWING}),
        ("web web.csv", "3 species", {"mesa", *DRAWING}),
        ("snim --time 1", "Seed", {"scipy.integrate", "scipy.stats", *OTHER_METHODS, *DRAWING}),
    ],
    ids=["help", "describe", "web", "snim"],
)
def test_a_command_imports_nothing_needless(write, command, printed, needless):
    folder = write("consumer,resource\nhare,grass\nfox,hare\n", "web.csv").parent
    words = [str(folder / word) if word == "web.csv" else word for word in command.split()]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, *words], capture_output=True, text=True, check=True
    )
    imported = set(done.stderr.split())
    assert printed in done.stdout and "typer" in imported
    assert not needless & imported
