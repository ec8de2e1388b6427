"""A fit of occupancy, its checks, and its file."""

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ecoagents.core.progress import Progress, progress_bar
from ecoagents.data import checks
from ecoagents.data.errors import InputError, listing
from ecoagents.data.food_web import FoodWeb
from ecoagents.data.provenance import Provenance
from ecoagents.data.result import Result
from ecoagents.data.seeds import Seed, generator, resolve_seed
from ecoagents.data.surveys import Surveys
from ecoagents.data.visits import Visits
from ecoagents.fitting import checking, future, predicting
from ecoagents.fitting.estimates import as_table
from ecoagents.fitting.likelihood import Likelihood, separate
from ecoagents.fitting.maximum import Maximum
from ecoagents.fitting.predictors import make_predictors
from ecoagents.fitting.storing import pack_study, unpack_study
from ecoagents.fitting.study import Study, with_visits
from ecoagents.io.output import atomic_file, plain
from ecoagents.io.text import PathLike, as_path, read_text
from ecoagents.seno.metacommunity import Metacommunity

FILE, FORMAT, FORMAT_VERSION = "fit.json", "ecoagents occupancy fit", 1


@dataclass(frozen=True, eq=False, repr=False)
class OccupancyFit(Result):
    """The result of `fit_occupancy`. Rates are per unit of the surveys' times.

    Attributes:
        estimates: By species and parameter: the `estimate`, the 95% limits `low` and `high`, and
            a `standard_error`. Rates and chances hold with every term at 0. A slope, such as
            ``extinction:log(area)``, is on the log or logit scale. NaN is what the surveys can't
            tell, and an infinite limit is none.
        typical: The rates and chances with each covariate at its median, or its commonest level.
        log_likelihood: Of the single visits, without binomial coefficients.
        converged: Whether the search reached a maximum.
        notes: Sentences on what was left out or assumed, and on what the surveys can't tell.
    """

    estimates: pd.DataFrame
    typical: pd.DataFrame
    log_likelihood: float
    converged: bool
    notes: tuple[str, ...]
    provenance: Provenance
    _study: Study = field(repr=False)
    _parts: Sequence[Maximum] = field(repr=False)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Of fits to the same records, the lowest is the best."""
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    @property
    def surveys(self) -> Surveys:
        """The surveys, without what was left out."""
        return self._study.surveys

    @property
    def species(self) -> tuple[str, ...]:
        """The species that were fitted."""
        return self._study.species

    @property
    def web(self) -> FoodWeb:
        """Those species, with their links if they have any."""
        return self._study.web

    @cached_property
    def presence(self) -> pd.DataFrame:
        """By survey and site, the chance that each species was there, given all the visits."""
        chances, arrays = predicting.presence(self._study, self._parts), self.surveys.arrays
        rows = chances.transpose(0, 2, 1).reshape(-1, len(self.species))
        return pd.DataFrame(rows, arrays.index("site and survey"), arrays.species)

    @cached_property
    def occupancy(self) -> pd.DataFrame:
        """By species and survey, the share of the sites that was held, with 95% limits.

        `seen` is the share of the surveyed sites at which it was found. `projected` is what the
        rates alone expect, from the start.
        """
        return predicting.occupancy(self._study, self._parts)

    @property
    def assumptions(self) -> tuple[str, ...]:
        """What a forecast from this fit takes for granted, in sentences."""
        changing = future.period_columns(self._study)
        said = [
            "The fit has no dispersal: a site is colonized at the same rate however many others "
            "are held, so a species that is lost everywhere comes back, and no site helps another."
        ]
        if drawn := [name for name in changing if name != "time"]:
            said.append(
                f"Unless a scenario gives them, future values of {listing(drawn)} are those of the "
                "observed periods, resampled in a random order."
            )
        if "time" in changing:
            said.append("The trend with time stops at its last value, unless a scenario goes on.")
        rates = self.typical.drop(["detection", "initial"], level="parameter", errors="ignore")
        if not (self.converged and np.isfinite(rates[["estimate", "high"]]).all(axis=None)):
            said.append(
                "The surveys leave some rates without a limit, or the fit didn't converge. The "
                "draws can't span all that is possible, so the forecast looks surer than it is."
            )
        return tuple(said)

    def predict(
        self,
        parameter: str,
        at: str | Mapping[str, Any] | pd.DataFrame | None = None,
        *,
        species: str | None = None,
        interval: float = 1.0,
    ) -> pd.DataFrame:
        """A rate or a chance at other covariates, with 95% limits, indexed by species.

        Args:
            parameter: "colonization", "extinction", "detection" or "initial". Or "gain" or
                "loss": the chance that an empty site is held, or a held one empty, after the
                `interval`, for a species with food and no consumer.
            at: A covariate's name, to go across its range for the species that depend on it; or
                values, as ``{"area": [1, 5]}`` or a table. What is left out is typical.
            species: Only this one.
        """
        interval = checks.number(interval, "interval", strict=True)
        return predicting.predict(self._study, self._parts, parameter, at, species, interval)

    def simulate(self, *, rng: Seed = None) -> Surveys:
        """The same visits, with detections that are simulated at the estimates."""
        real = self.surveys.arrays.visits
        states = checking.simulate(self._study, self._parts, generator(resolve_seed(rng)))
        return with_visits(
            self.surveys, Visits(real.survey, real.site, real.number, states, real.covariates)
        )

    def check(
        self,
        *,
        replicates: int = 200,
        withhold: int | None = None,
        rng: Seed = None,
        progress: Progress = False,
    ) -> "FitCheck":
        """Set the surveys beside simulations of them, and forecast the last ones from the others.

        Args:
            replicates: How many simulations.
            withhold: How many surveys to forecast. By default a fifth, and none of fewer than 4.
        """
        replicates = checks.whole(replicates, "replicates", low=20, high=100_000)
        count, seed = len(self.surveys.names), resolve_seed(rng)
        usual = max(count // 5, 1) if count >= 4 else 0
        withhold = checks.whole(usual if withhold is None else withhold, "withhold", high=count - 2)
        given = self._study, self._parts
        with progress_bar("Checking", progress) as report:
            simulated, notes = checking.beside_simulations(
                *given, replicates, generator(seed, 0), lambda share: report(share / 2)
            )
            withheld = None
            if withhold:
                withheld = checking.withheld_scores(
                    *given, withhold, generator(seed, 1), lambda share: report(0.5 + share / 2)
                )
        inputs = {**self.provenance.inputs, "replicates": replicates, "withhold": withhold}
        provenance = Provenance(self.provenance.method, inputs, seed)
        return FitCheck(self, simulated, withheld, tuple(notes), provenance)

    def model(self, *, rng: Seed = None) -> Metacommunity:
        """A model whose time 0 is the last survey: one draw of the rates, and of who is there."""
        return future.draw_model(self._study, self._parts, generator(resolve_seed(rng)))

    def scenario(
        self, covariates: Mapping[str, Any] | pd.DataFrame | PathLike
    ) -> Callable[[Metacommunity], None]:
        """A scenario for `forecast`, in which the covariates of the rates are different.

        Args:
            covariates: For each that changes, its value from now on, or a function of its values,
                as ``{"rain": lambda rain: 0.8 * rain}``. Or a table, or its file, with a row for
                each future `survey`, each `site`, or both. A survey's row holds from its time
                until the next row, and the last one for good.
        """
        if isinstance(covariates, str | os.PathLike):
            covariates = future.read_future(covariates)
        cure = "Write {'rain': 300}, or give a table."
        given = checks.instance(covariates, Mapping | pd.DataFrame, "covariates", cure)
        return future.make_future(self._study, self._parts, given)

    def save(self, path: PathLike) -> None:
        """Write the fit with its surveys to a JSON file, which `read_fit` opens."""
        with atomic_file(path) as draft:
            draft.write_text(stored_text(self) + "\n", encoding="utf-8")

    def __repr__(self) -> str:
        head = f"OccupancyFit: log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}"
        return "\n".join(
            [head, self.estimates.to_string(max_rows=60, float_format="{:.4g}".format), *self.notes]
        )


@dataclass(frozen=True, eq=False, repr=False)
class FitCheck(Result):
    """The result of `OccupancyFit.check`. Its report is the fit's, with the checks.

    Attributes:
        simulated: By species, statistic and survey, with totals under "all": the `observed` value,
            and the mean and the 95% range of the simulated ones. The statistics are occupancy (the
            share of surveyed sites with a detection), gains and losses since a site's previous
            survey, detections, returns to sites where it was found before, and new sites.
        withheld: By species and withheld survey: the `records` that were forecast, the `observed`
            and `forecast` share with a detection, and the Brier scores (lower is better) of the
            `fit`, of `no change` and of each site's `past mean`. None if none was withheld.
        notes: Sentences on where the surveys differ from the simulations beyond chance.
    """

    fit: OccupancyFit
    simulated: pd.DataFrame
    withheld: pd.DataFrame | None
    notes: tuple[str, ...]
    provenance: Provenance

    def __repr__(self) -> str:
        tables = [self.simulated.xs("all", level="survey"), self.withheld]
        shown = [
            t.to_string(max_rows=40, float_format="{:.4g}".format) for t in tables if t is not None
        ]
        return "\n".join([*shown, *self.notes])


def study_of(fit: OccupancyFit) -> tuple[Study, Sequence[Maximum]]:
    """What a fit was computed from, and its maxima."""
    return fit._study, fit._parts


def stored_text(fit: OccupancyFit) -> str:
    """The stored format. It holds coefficients in the user's units, and nothing of the search."""
    coefficients: dict[str, dict[str, float]] = {}
    for part in fit._parts:
        values = part.likelihood.coefficients(part.point).tolist()
        for (owner, label), value in zip(part.likelihood.keys, values, strict=True):
            coefficients.setdefault(owner, {})[label] = value
    stored = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "method": "likelihood",
        **{
            name: getattr(fit, name)
            for name in ("log_likelihood", "converged", "notes", "provenance")
        },
        "coefficients": coefficients,
        **{name: _rows(getattr(fit, name)) for name in ("estimates", "typical")},
        "study": pack_study(fit._study),
    }
    lines = (
        f"{json.dumps(k)}: {json.dumps(plain(v), ensure_ascii=False)}" for k, v in stored.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}"


def read_fit(path: PathLike) -> OccupancyFit:
    """Open what `OccupancyFit.save` wrote, or the folder of a fit's report. No code is run."""
    file = as_path(path) / FILE if as_path(path).is_dir() else as_path(path)
    if as_path(path).is_dir() and not file.exists():
        raise InputError(f"{path} holds no {FILE}. Name a folder that `ecoagents fit --out` wrote.")
    text = read_text(file, encoding="utf-8")
    try:
        stored = json.loads(text)
        if not isinstance(stored, dict) or stored.get("format") != FORMAT:
            raise InputError("it is another kind of file")
        if stored["format_version"] > FORMAT_VERSION or stored["method"] != "likelihood":
            raise NotImplementedError
        return _restored(stored)
    except NotImplementedError:
        raise InputError(f"{file} was saved by a later ecoagents. Upgrade to open it.") from None
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(
            f"{file} is no saved fit, or is damaged: {cause}. Fit the surveys again."
        ) from None


def _restored(stored: dict[str, Any]) -> OccupancyFit:
    study, parts = unpack_study(stored["study"]), []
    for predictors in separate(study, make_predictors(study)):
        likelihood = Likelihood(study, predictors)
        values = np.array(
            [stored["coefficients"][owner][label] for owner, label in likelihood.keys], float
        )
        parts.append(Maximum(likelihood, likelihood.point(values)))
    if not math.isclose(-sum(part.value for part in parts), stored["log_likelihood"], abs_tol=1e-2):
        raise ValueError("its estimates don't belong to its surveys")
    estimates, typical = (
        as_table(
            {(row[0], row[1]): list(map(float, row[2:])) for row in stored[name]}, study.species
        )
        for name in ("estimates", "typical")
    )
    said = stored["log_likelihood"], stored["converged"], tuple(stored["notes"])
    return OccupancyFit(estimates, typical, *said, Provenance(**stored["provenance"]), study, parts)


def _rows(table: pd.DataFrame) -> list[list[Any]]:
    """JSON has no NaN or infinity, so those are written as text."""
    return [
        [*key, *(value if math.isfinite(value) else str(value) for value in row)]
        for key, row in zip(table.index, table.to_numpy().tolist(), strict=True)
    ]
