"""SNIM beside rebop (exact) and the original program (leaping), on the files of the data folder.

`make bench` installs rebop. `--snim` takes the path of a built original.
"""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, millions, process_seconds, times
from ecoagents.io.snim import read_cfg

WEBS = ("web50_1e4", "web50_1e6", "web200_1e4", "web200_1e6")
CASES = {"tutorial": ("tutorial.cfg", "model.par"), **{w: (f"{w}.cfg", f"{w}.par") for w in WEBS}}
REBOP_SECONDS = 2  # a whole run of a web would take it many minutes, so it gets the start of one


def measure(options: Options) -> Iterator[Row]:
    if options.data is None:
        yield Row("SNIM", "needs --data", "", "")
        return
    for name, files in CASES.items():
        cfg, par = (options.data / "snim" / file for file in files)
        yield exact(name, cfg, par)
        yield from beside_original(name, cfg, par, options.snim)


def exact(name: str, cfg: Path, par: Path) -> Row:
    """Events a second. Ours include building the model and the result, and rebop's neither."""
    case, target = f"SNIM, {name}, exact", "≥ 5×" if name == "tutorial" else "≥ 100×"
    model = eco.SNIM.from_files(cfg, par)
    parameters, events = model.parameters, model.run().events
    ours = events / cpu_seconds(lambda: eco.SNIM(**parameters, rng=model.seed).run())
    try:
        theirs = rebop_speed(parameters)
    except ImportError:
        return Row(case, millions(ours), "needs rebop", "", target)
    baseline = f"{millions(theirs)}, rebop"
    return Row(case, millions(ours), baseline, times(ours / theirs), target)


def rebop_speed(parameters: dict) -> float:
    """rebop's events a second. It doesn't count events, so an exact run of ours does."""
    import rebop

    omega, habitat = parameters["omega"].to_numpy(), parameters["habitat"]
    net, system = omega - omega.T, rebop.Gillespie()
    for i, (u, e) in enumerate(zip(parameters["immigration"], parameters["death"], strict=True), 1):
        system.add_reaction(u, ["n0"], [f"n{i}"])
        system.add_reaction(e, [f"n{i}"], ["n0"])
        for j in np.flatnonzero(net[i] > 0):
            system.add_reaction(net[i, j] / habitat, [f"n{i}", f"n{j}"], [f"n{i}", f"n{i}"])
    counts = [habitat - parameters["initial"].sum(), *parameters["initial"]]
    start = {f"n{i}": int(count) for i, count in enumerate(counts)}

    def seconds(time: float, repeats: int) -> float:
        steps = max(1, round(time))
        return cpu_seconds(lambda: system.run(start, time, steps, rng=1, sparse=True), repeats)

    overhead, trial = seconds(1e-12, 3), 1e5 / habitat
    time = min(parameters["duration"], trial * REBOP_SECONDS / seconds(trial, 1))
    return eco.SNIM(**parameters, rng=1).run(time=time).events / (seconds(time, 3) - overhead)


def beside_original(name: str, cfg: Path, par: Path, original: Path | None) -> Iterator[Row]:
    """From the two files to the output file: in this process, and as a command of its own."""
    with tempfile.TemporaryDirectory() as folder:
        out, leap = Path(folder, "model.out"), eco.TauLeap(read_cfg(cfg).tau)
        command = [sys.executable, "-m", "ecoagents", "snim", cfg, par, out, "--quiet"]
        theirs = process_seconds([original.absolute(), cfg, par, out], 3) if original else None

        def row(case: str, ours: float, target: str = "") -> Row:
            baseline = f"{theirs:.3f} s, the original" if theirs else "needs --snim"
            ratio = times(theirs / ours) if theirs else ""
            return Row(f"SNIM, {name}, {case}", f"{ours:.3f} s", baseline, ratio, target)

        def leaping() -> None:
            eco.SNIM.from_files(cfg, par, scheduler=leap).run().write_out(out)

        yield row("leaping, files to file", cpu_seconds(leaping, 5), "≥ 3×")
        yield row("the whole command, exact", process_seconds(command, 1))
