"""The engine, apart from its face; and the contracts, by the manual's own kind of model."""

import ast
import subprocess
import sys
from pathlib import Path

import mesa
import pytest

import ecoagents as eco
from ecoagents.core.landscape import engine_of
from tests.sampling import counts_agree
from tests.test_seeds import MODELS

PACKAGE = Path(eco.__file__).parent


@pytest.mark.filterwarnings("ignore::ecoagents.InputWarning")
@pytest.mark.parametrize("name", [name for name in MODELS if "subclass" not in name])
def test_an_engine_that_is_reset_runs_as_a_fresh_copy_does(name):
    model = MODELS[name](1)
    model.run_until(1)
    start, reset = model.copy(), engine_of(model).checkpoint()
    for seed in (5, 6):
        reset(seed)
        found, expected = model.run(time=8), start.copy(rng=seed).run(time=8)
        assert found.summary() == pytest.approx(expected.summary(), rel=0, abs=0, nan_ok=True)
        assert found.events == expected.events and found.provenance.seed == seed


def test_the_engine_knows_neither_mesa_nor_the_face():
    program = "import sys, ecoagents.core.engine, ecoagents.core.dynamics\n"
    program += "assert not {'mesa', 'ecoagents.core.landscape'} & set(sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], cwd=PACKAGE.parent).returncode == 0


def test_no_folder_uses_the_underscore_names_of_another():
    """Subclasses of `Landscape` set `_dynamics`, and nothing else is shared."""
    defined, used = {}, {}
    for path in PACKAGE.glob("*/**/*.py*"):
        if path.suffix not in (".py", ".pyi"):
            continue
        folder = path.relative_to(PACKAGE).parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            name = next((getattr(node, f) for f in ("attr", "id", "name") if hasattr(node, f)), "")
            if name and name.startswith("_") and not name.startswith("__"):
                is_read = isinstance(getattr(node, "ctx", None), ast.Load)
                (used if is_read else defined).setdefault(name, set()).add(folder)
    foreign = {name: used[name] - folders for name, folders in defined.items() if name in used}
    assert {name: folders for name, folders in foreign.items() if folders} == {}


@pytest.mark.parametrize("varying", [0, 3])
def test_many_kinds_of_event_happen_at_their_rates(varying):
    model, counts = eco.Landscape(rng=1), [0] * 60
    rates = [(i % 7) / 2 for i in range(60)]
    kinds = [
        model.add_event(
            lambda i=i: counts.__setitem__(i, counts[i] + 1),
            rate=(lambda m, rate=rate: rate) if i % 20 == 19 and varying else rate,
        )
        for i, rate in enumerate(rates)
    ]
    model.run(events=10)
    for i in (5, 39):
        kinds[i].cancel()
        rates[i] = 0
    counts[:] = [0] * 60
    result = model.run(events=20_000)
    assert counts_agree(counts, [rate / sum(rates) for rate in rates])
    assert not counts_agree(counts, [(rate > 0) / sum(map(bool, rates)) for rate in rates])
    assert result.time * sum(rates) == pytest.approx(20_000, abs=4.5 * 20_000**0.5)


def test_a_function_of_time_is_known_by_what_it_does():
    model = eco.Landscape(rng=1)
    with pytest.raises(eco.InputError, match="rate_at"):
        model.add_event(print, rate=lambda year: 0.1 * year)
    model.add_event(lambda: None, rate=lambda t: t.later)  # the model, whatever it is called
    model.later = 5
    assert model.run(events=3).events == 3


def test_rows_of_agents_are_kept_or_their_loss_is_warned_of(recwarn):
    model = eco.SENO(eco.examples.lafferty_dunne(), rng=1)
    collector = mesa.DataCollector(agent_reporters={"name": "name"})
    model.schedule_recurring(collector.collect, interval=1)
    model.run_for(3)
    is_whole = len(collector.get_agent_vars_dataframe()) == 33
    assert is_whole != any("overwritten" in str(warning.message) for warning in recwarn)
    assert model.steps == 0


def test_recent_changes_are_the_end_of_the_history():
    model = eco.SENO(eco.examples.lafferty_dunne(), rng=1)
    assert model.recent_changes(20).empty
    history = model.run(events=500, history=True).history
    assert model.recent_changes(20).equals(history.tail(20).reset_index(drop=True))
    assert model.events_so_far() == 500
    with pytest.raises(eco.InputError, match="more than the 5 states"):
        model.exact(max_states=5)
