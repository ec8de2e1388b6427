"""Runs one chain of JAGS, for the benchmarks that stand beside it."""

import os
import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from arviz_stats.base import array_stats


def run_jags(
    model: str,
    data: dict[str, Any],
    start: dict[str, Any],
    names: Sequence[str],
    warmup: int,
    draws: int,
) -> tuple[float, np.ndarray]:
    """The fewest effective draws a CPU second, with the warm-up counted, and the means."""
    monitors = "".join(f"monitor {name}\n" for name in names)
    files = {
        "model.bug": model,
        "data.R": _as_r(data),
        "start.R": _as_r(start) + '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n',
        "run.cmd": "model in model.bug\ndata in data.R\ncompile\nparameters in start.R\n"
        f"initialize\nupdate {warmup}\n{monitors}update {draws}\ncoda *\nexit\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        before = sum(os.times()[2:4])  # of child processes
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - before
        found = np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(len(names), 1, -1)
    effective = array_stats.ess(found, chain_axis=1, draw_axis=2).min()
    return effective / seconds, found.mean(axis=(1, 2))


def _as_r(values: dict[str, Any]) -> str:
    lines = []
    for name, array in values.items():
        text = f"c({', '.join(map(str, np.ravel(array, 'F')))})".replace("nan", "NA")
        if np.ndim(array) == 2:
            text = f"structure({text}, .Dim = c{np.shape(array)})"
        lines.append(f'"{name}" <- {text}\n')
    return "".join(lines)
