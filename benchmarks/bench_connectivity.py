"""The samplers against JAGS, the coverage of their intervals, and the cost of large designs."""

import os
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats
from scipy.sparse.linalg import eigsh
from scipy.special import expit

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds

_JAGS_DRAWS = 5000
_JAGS_MODEL = """model {
  for (k in 1:m) { logit(p[k]) <- b0 + b1 * d[k] + %s
                   y[k] ~ dbern(p[k]) }
  b0 ~ dnorm(0, 1 / 9)
  b1 ~ dnorm(0, mean(d^2) / 9)
  %s
}"""
_JAGS_PARTS = {
    "sender-receiver": (
        "u[from[k]] + v[to[k]]",
        """for (i in 1:n) { u[i] ~ dnorm(0, tu)
                            v[i] ~ dnorm(0, tv) }
           tu ~ dgamma(1.5, 1.5)
           tv ~ dgamma(1.5, 1.5)""",
    ),
    "latent space": (
        "-1 * sqrt((u[from[k]] - u[to[k]])^2 + (v[from[k]] - v[to[k]])^2)",
        """for (i in 1:n) { u[i] ~ dnorm(0, t)
                            v[i] ~ dnorm(0, t) }
           t ~ dgamma(sqrt(n) / 2, sqrt(n) * n / 16)""",
    ),
}


def measure(options: Options) -> Iterator[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", eco.InputWarning)
        for model in (eco.SenderReceiver, eco.LatentSpace):
            rates = ", ".join(f"{r:.0%}" for r in covered(model, 200, [0.95], seed=2)[0].mean(0))
            case = f"{model().name}: 95% intervals that cover b0, b1, the variances (200 data sets)"
            yield Row(case, rates, "95%", "-", "about 95%")
        if options.data is None:
            yield Row("Connectivity on public data", "needs --data", "-", "-")
            return
        yield from _on_the_kite(options.data / "patches")
        yield _capacity(options.data / "patches")


def from_prior(
    model: Any, covariates: Sequence[np.ndarray], count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws of the coefficients and variances, and their logits, straight from the definitions."""
    n = len(covariates[0])
    design = np.stack([np.ones((n, n)), *covariates])
    mean_squares = (design[:, ~np.eye(n, dtype=bool)] ** 2).mean(axis=1)
    coefficients = rng.normal(0, np.sqrt(9 / mean_squares), (count, len(design)))
    if issubclass(model, eco.LatentSpace):
        variances = n**0.5 * (n / 8) / rng.chisquare(n**0.5, (count, 1))
        z = rng.normal(size=(count, n, 2)) * np.sqrt(variances)[..., None]
        term = -np.linalg.norm(z[:, :, None] - z[:, None], axis=3)
    else:
        variances = 3 / rng.chisquare(3, (count, 2))
        effects = rng.normal(size=(count, 2, n)) * np.sqrt(variances)[..., None]
        term = effects[:, 0, :, None] + effects[:, 1, None]
    return np.hstack([coefficients, variances]), np.tensordot(coefficients, design, 1) + term


def covered(
    model: Any, sets: int, levels: Sequence[float], *, seed: int, fitted: Callable | None = None
) -> np.ndarray:
    """Level × data set × parameter: whether the central interval holds the simulated truth."""
    rng, hits = np.random.default_rng(seed), []
    patches = eco.PatchNetwork(pd.DataFrame(rng.random((10, 2)), columns=["x", "y"]))
    construction = (fitted(model) if fitted else model)(chains=1, draws=300, warmup=100)
    while len(hits) < sets:
        truth, logits = from_prior(model, [patches.distances().to_numpy()], 1, rng)
        links = (rng.random((10, 10)) < expit(logits[0])) & ~np.eye(10, dtype=bool)
        if 0 < links.sum() < 90:  # a choice by the data alone leaves the posterior calibrated
            draws = construction.fit(patches, links, rng=rng).draws.drop(columns="chain")
            rank = (draws.to_numpy() < truth).mean(axis=0)
            hits.append([np.abs(rank - 0.5) <= level / 2 for level in levels])
    return np.array(hits).swapaxes(0, 1)


def _on_the_kite(folder: Path) -> Iterator[Row]:
    table = eco.read_patches(folder / "kite_nodes.csv").table
    patches = eco.PatchNetwork(table.assign(x=table["x"] / 1000, y=table["y"] / 1000))
    moves = eco.read_movements(folder / "kite_movement.csv", patches)
    for model in (eco.SenderReceiver(), eco.LatentSpace()):
        start = time.process_time()
        fit = model.fit(patches, moves, rng=1)
        ours = fit.estimates["ess"].iloc[:2].min() / (time.process_time() - start)
        case = f"{model.name}, snail kite: effective draws a CPU second, the worse of b0 and b1"
        if shutil.which("jags"):
            theirs, means = _jags(model.name, patches, moves)
            yield Row(case, f"{ours:.0f}", f"JAGS {theirs:.1f}", f"{ours / theirs:.0f}×", "200")
            pairs = fit.parameters.iloc[:2], means
            own, peer = ("{:.2f}, {:.4f}".format(*pair) for pair in pairs)
            yield Row(f"{model.name}, snail kite: mean b0, b1", own, f"JAGS {peer}", "-", "alike")
        else:
            yield Row(case, f"{ours:.0f}", "needs jags on the PATH", "-", "200")
    seconds = cpu_seconds(lambda: eco.cross_validate(patches, moves, replicates=2, rng=1), 1)
    case = "The paper's cross-validation, snail kite: CPU minutes, from 2 of its 100 replicates"
    yield Row(case, f"{seconds * 50 / 60:.1f}", "-", "-", "20, or ten minutes on two cores")


def _jags(model: str, patches: eco.PatchNetwork, moves: pd.DataFrame) -> tuple[float, np.ndarray]:
    """Effective draws a CPU second, with the warm-up counted as it is in ours, and the means."""
    origins, targets = np.nonzero(~np.eye(len(patches), dtype=bool))
    data = {"n": [len(patches)], "m": [len(origins)], "from": origins + 1, "to": targets + 1}
    data["d"] = patches.distances().to_numpy()[origins, targets]
    data["y"] = (moves.to_numpy()[origins, targets] > 0).astype(int)
    start = dict(zip("uv", np.random.default_rng(1).normal(size=(2, len(patches))), strict=True))

    def as_r(values: dict[str, Any]) -> str:
        return "".join(f'"{k}" <- c({", ".join(map(str, v))})\n' for k, v in values.items())

    files = {
        "model.bug": _JAGS_MODEL % _JAGS_PARTS[model],
        "data.R": as_r(data),
        "start.R": as_r(start) + '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n',
        "run.cmd": "model in model.bug\ndata in data.R\ncompile\nparameters in start.R\n"
        f"initialize\nupdate 500\nmonitor b0\nmonitor b1\nupdate {_JAGS_DRAWS}\ncoda *\nexit\n",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text)
        before = sum(os.times()[2:4])  # of child processes
        subprocess.run(["jags", "run.cmd"], cwd=folder, check=True, capture_output=True)
        seconds = sum(os.times()[2:4]) - before
        draws = np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(2, 1, -1)
    return array_stats.ess(draws, chain_axis=1, draw_axis=2).min() / seconds, draws.mean(
        axis=(1, 2)
    )


def _capacity(folder: Path) -> Row:
    patches = eco.read_patches(folder / "aland_patches.csv")
    patches = patches.with_kernel(eco.ExponentialKernel(scale=1))
    areas = patches.areas.to_numpy()
    ours = cpu_seconds(lambda: eco.metapopulation_capacity(patches))
    bare = cpu_seconds(lambda: eigsh((patches.weights * areas * areas[:, None]).tocsr(), 1))
    case = f"Capacity of {len(patches):,} Åland patches: CPU seconds"
    return Row(case, f"{ours:.2f}", f"SciPy's eigsh {bare:.2f}", f"{bare / ours:.1f}×", "seconds")
