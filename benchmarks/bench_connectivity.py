"""The samplers against JAGS, and the cost of large designs."""

import shutil
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse.linalg import eigsh

import ecoagents as eco
from benchmarks.jags import run_jags
from benchmarks.measuring import Options, Row, cpu_seconds, times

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
        if options.data is None:
            yield Row("Connectivity on public data", "needs --data", "", "")
            return
        yield from _on_the_kite(options.data / "patches")
        yield _capacity(options.data / "patches")


def _on_the_kite(folder: Path) -> Iterator[Row]:
    table = eco.read_patches(folder / "kite_nodes.csv").table
    patches = eco.PatchNetwork(table.assign(x=table["x"] / 1000, y=table["y"] / 1000))
    moves = eco.read_movements(folder / "kite_movement.csv", patches)
    for model in (eco.SenderReceiver(), eco.LatentSpace()):
        start = time.process_time()
        fit = model.fit(patches, moves, rng=1)
        ours = fit.estimates["ess"].iloc[:2].min() / (time.process_time() - start)
        case = f"Connectivity, {model.name}, snail kite: effective draws of b0 or b1"
        if shutil.which("jags"):
            theirs, means = _jags(model.name, patches, moves)
            baseline = f"{theirs:.1f}/s, JAGS"
            yield Row(case, f"{ours:,.0f}/s", baseline, times(ours / theirs), "≥ 200/s")
            pairs = fit.parameters.iloc[:2], means
            own, peer = ("{:.2f}, {:.4f}".format(*pair) for pair in pairs)
            yield Row(f"Connectivity, {model.name}: mean b0, b1", own, f"{peer}, JAGS", "", "alike")
        else:
            yield Row(case, f"{ours:,.0f}/s", "needs jags on the PATH", "", "≥ 200/s")
    seconds = cpu_seconds(lambda: eco.cross_validate(patches, moves, replicates=2, rng=1), 1)
    case = "Connectivity, the paper's cross-validation: 50 times 2 of its 100 replicates"
    yield Row(case, f"{seconds * 50 / 60:.1f} min", "", "", "≤ 20 min")


def _jags(model: str, patches: eco.PatchNetwork, moves: pd.DataFrame) -> tuple[float, np.ndarray]:
    origins, targets = np.nonzero(~np.eye(len(patches), dtype=bool))
    data = {"n": [len(patches)], "m": [len(origins)], "from": origins + 1, "to": targets + 1}
    data["d"] = patches.distances().to_numpy()[origins, targets]
    data["y"] = (moves.to_numpy()[origins, targets] > 0).astype(int)
    start = dict(zip("uv", np.random.default_rng(1).normal(size=(2, len(patches))), strict=True))
    return run_jags(_JAGS_MODEL % _JAGS_PARTS[model], data, start, ["b0", "b1"], 500, 5000)


def _capacity(folder: Path) -> Row:
    patches = eco.read_patches(folder / "aland_patches.csv")
    patches = patches.with_kernel(eco.ExponentialKernel(scale=1))
    areas = patches.areas.to_numpy()
    ours = cpu_seconds(lambda: eco.metapopulation_capacity(patches))
    bare = cpu_seconds(lambda: eigsh((patches.weights * areas * areas[:, None]).tocsr(), 1))
    case = f"Connectivity, capacity of {len(patches):,} Åland patches"
    return Row(case, f"{ours:.2f} s", f"{bare:.2f} s, SciPy's eigsh", times(bare / ours), "seconds")
