"""`fit_occupancy` with all its intervals, beside R's msm, and on a web of eight species."""

import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

import ecoagents as eco
from benchmarks.measuring import Options, Row, cpu_seconds, times
from tests.fitting.making import EIGHT, quiet_fit, surveyed

# A hidden Markov model, in which a survey's visits lie a moment apart. Only the fit is timed.
MSM = """
d <- read.csv(commandArgs(TRUE)[1])
d <- d[!is.na(d$detected), ]
d$series <- paste(d$site, d$species); d$time <- d$year + d$visit * 1e-7; d$state <- d$detected + 1
d <- d[order(d$series, d$time), ]
library(msm)
took <- system.time(fit <- msm(
    state ~ time, subject = series, data = d, qmatrix = rbind(c(0, 0.3), c(0.3, 0)),
    ematrix = rbind(c(0, 0), c(0.4, 0)), initprobs = c(0.5, 0.5), est.initprobs = TRUE
))
cat(took[["user.self"]] + took[["sys.self"]], fit$minus2loglik / 2)
"""


def measure(options: Options) -> Iterator[Row]:
    case = "Fit, Lakshadweep: 468 series, 4 parameters, with intervals"
    if options.data is None:
        yield Row(case, "needs --data", "", "")
    else:
        path = options.data / "surveys" / "lakshadweep.csv"
        surveys = eco.read_surveys(path)
        ours = cpu_seconds(lambda: eco.fit_occupancy(surveys, shared=True))
        said = f"{ours:.3f} s, NLL {-eco.fit_occupancy(surveys, shared=True).log_likelihood:.2f}"
        if (peer := _msm(path)) is None:
            yield Row(case, said, "needs R with msm (Debian's r-cran-msm)", "", "10×")
        else:
            baseline = f"msm: {peer[0]:.2f} s, NLL {peer[1]:.2f}"
            yield Row(case, said, baseline, times(peer[0] / ours), "10×")

    rates = eco.Rates(colonization=0.5, extinction=0.2, consumer_effect=0.1)
    surveys, _ = surveyed(EIGHT, rates, 1, initial=0.7)
    for how, formulas in (("constant rates", {}), ("a slope each", {"extinction": "~ size"})):
        took = cpu_seconds(lambda given=formulas: quiet_fit(surveys, web=EIGHT, **given), 1)
        case = f"Fit, a web of 8 species (132 states), 100 sites, 10 surveys, {how}"
        yield Row(case, f"{took:.0f} s", "", "", "about 60 s")


def _msm(path: Path) -> list[float] | None:
    if shutil.which("Rscript") is None:
        return None
    done = subprocess.run(["Rscript", "-", path], input=MSM, capture_output=True, text=True)
    if "no package called" in done.stderr:
        return None
    done.check_returncode()
    return list(map(float, done.stdout.split()))
