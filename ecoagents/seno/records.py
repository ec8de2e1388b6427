"""The notes that occupancy models take while they run."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ecoagents._ext.occupancy import CHANGE
from ecoagents.core.records import Record, RunResult
from ecoagents.data.checks import Floats
from ecoagents.seno import results
from ecoagents.seno.batches import Batches, batch_error, caution_for
from ecoagents.seno.results import MetacommunityResult, SENOResult

if TYPE_CHECKING:
    from ecoagents.seno.dynamics import OccupancyDynamics

_MOST_BATCHES = 64
_MOST_BATCHED_PAIRS = 2_000_000
_MOST_SAMPLES = 1024
_TOO_MANY = (
    f"Standard errors by patch are kept for at most {_MOST_BATCHED_PAIRS:,} pairs of a patch and a "
    "species. Use by_species(), or replicate runs."
)


class OccupancyRecord(Record):
    """The time that each species has held each patch, in batches for the standard errors.

    Batches hold equal numbers of events. Once there are 64, neighbours are merged, so neither the
    memory nor the batches depend on how long the run will be.
    """

    def __init__(
        self, dynamics: "OccupancyDynamics", history: bytearray | None, burning_in: bool
    ) -> None:
        super().__init__(dynamics.engine)
        self.dynamics, self.history, process = dynamics, history, dynamics.process
        process.origin = self.start
        process.state["held"][:] = process.state["changes"][:] = 0
        self.initial = dynamics.flags()
        self.batch_events = max(4, process.n_channels // 2)
        self.durations: list[float] = []
        self.regional: list[Floats] = []
        self.local: list[Any] | None = [] if process.n_channels <= _MOST_BATCHED_PAIRS else None
        self.closed_at, self.held_then = 0.0, np.zeros(self.initial.shape)
        if not burning_in:
            self.due_events = self.first_event + self.batch_events

    def update(self) -> None:
        if self.clock.events < self.due_events:
            return
        elapsed, held = self._held()
        batch = held - self.held_then
        self.due_events += self.batch_events
        self.durations.append(elapsed - self.closed_at)
        self.regional.append(batch.sum(axis=0) / len(batch))
        if self.local is not None:
            self.local.append(batch.astype(np.float32) if len(batch) > 1 else batch)
        self.closed_at, self.held_then = elapsed, held
        if len(self.durations) == _MOST_BATCHES:
            self.due_events += self.batch_events
            self.batch_events *= 2
            for batches in (self.durations, self.regional, self.local or []):
                _merge_neighbours(batches)

    def result(self) -> RunResult:
        return SENOResult(**self.fields())

    def fields(self) -> dict[str, Any]:
        """The fields that both kinds of result have."""
        dynamics = self.dynamics
        dynamics.collect_news()
        elapsed, held = self._held()
        final = dynamics.flags()
        occupancy = np.clip(held / elapsed, 0, 1) if elapsed else final.astype(float)
        occupancy[(held == elapsed) & final] = 1
        rest = held - self.held_then
        durations = np.array([*self.durations, elapsed - self.closed_at])
        batches = Batches(durations, np.array([*self.regional, rest.mean(axis=0)]))
        local = None if self.local is None else [*self.local, rest]
        error = np.full(held.shape, np.nan) if local is None else batch_error(durations, local)
        caution = None if local is None else caution_for(durations, local, occupancy)
        changes, species = dynamics.process.state["changes"], dynamics.web.arrays.labels
        columns = [results.CAUSES.index(cause) for cause in results.LOSSES]
        log = None if self.history is None else np.frombuffer(bytes(self.history), CHANGE)
        return {
            **self.common(),
            "web": dynamics.web,
            "occupancy": dynamics.labelled(occupancy, "occupancy"),
            "richness": float(occupancy.sum() / len(occupancy)),
            "initial": dynamics.labelled(self.initial, "initial"),
            "final": dynamics.labelled(final, "final"),
            "arrivals": pd.DataFrame(changes[:, :3].copy(), species, list(results.CAUSES[:3])),
            "losses": pd.DataFrame(changes[:, columns], species, list(results.LOSSES)),
            "history": None if log is None else history_table(dynamics, log),
            "caution": _TOO_MANY if local is None else caution,
            "_caution_of_means": caution or (batches.caution() if len(held) > 1 else None),
            "_standard_error": dynamics.labelled(error, "standard_error"),
            "_batches": batches,
        }

    def _held(self) -> tuple[float, Floats]:
        """The length of the record, and how much of it each species has held each patch."""
        elapsed = self.clock.time - self.start
        return elapsed, self.dynamics.process.state["held"] + self.dynamics.flags() * elapsed


class MetacommunityRecord(OccupancyRecord):
    """The same, with the state of the region at even intervals of time.

    Unless the interval was chosen, it starts at 1 and doubles whenever there are 1,024 samples.
    """

    def __init__(
        self, dynamics: "OccupancyDynamics", history: bytearray | None, burning_in: bool
    ) -> None:
        super().__init__(dynamics, history, burning_in)
        self.interval = dynamics.region.record_interval or 1.0
        self.samples: list[Floats] = []
        if not burning_in:
            self.due_time = self.start

    def update(self) -> None:
        super().update()
        if self.clock.time >= self.due_time:
            self.samples.append(self._sample())
            if len(self.samples) > _MOST_SAMPLES and self.dynamics.region.record_interval is None:
                self.samples, self.interval = self.samples[::2], 2 * self.interval
            self.due_time = self.start + float(f"{len(self.samples) * self.interval:.15g}")

    def result(self) -> MetacommunityResult:
        dynamics, now = self.dynamics, self._sample()
        rows = np.array([*(row for row in self.samples if row[0] < now[0]), now])
        times, species = pd.Index(rows[:, 0], name="time"), dynamics.web.arrays.labels
        intact, chains, counts = rows[:, 1], rows[:, 2], rows[:, 3:]
        with np.errstate(invalid="ignore"):
            alpha, gamma = counts.sum(axis=1) / intact, (counts > 0).sum(axis=1)
            diversity = {"alpha": alpha, "beta": gamma / alpha, "gamma": gamma}
            diversity["chain_length"] = chains / intact
        gone_at = np.where(now[3:] == 0, dynamics.process.state["gone_at"], np.nan)
        assert dynamics.region.network is not None
        return MetacommunityResult(
            **self.fields(),
            network=dynamics.region.network,
            regional_occupancy=pd.DataFrame(counts / len(dynamics.patches), times, species),
            diversity=pd.DataFrame(diversity, times),
            extinction_time=pd.Series(gone_at, species, name="extinction_time"),
        )

    def _sample(self) -> Floats:
        """The time, the intact patches, the sum of their highest levels, and the counts."""
        dynamics = self.dynamics
        levels = np.append(np.nan_to_num(dynamics.web.arrays.levels), 0)
        highest_first = np.argsort(-levels[:-1], kind="stable")
        flags = dynamics.flags()[:, highest_first]
        top = np.where(flags.any(axis=1), highest_first[flags.argmax(axis=1)], -1)
        head = self.clock.time, dynamics.process.intact_patches(), levels[top].sum()
        return np.concatenate([head, dynamics.process.state["counts"]])


def history_table(dynamics: "OccupancyDynamics", changes: np.ndarray) -> pd.DataFrame:
    """Entries of the kernel's log, with their names."""
    codes, first, names = changes["code"].astype(int), results.EFFECT, dynamics.web.species
    causes = pd.Categorical.from_codes(
        np.where(codes < first, codes, first + codes % 2), results.CAUSES
    )
    table = pd.DataFrame(
        {
            "time": changes["time"],
            "patch": pd.Categorical.from_codes(changes["patch"], dynamics.region.names),
            "species": pd.Categorical.from_codes(changes["species"], names),
            "present": results.is_arrival(codes),
            "cause": causes.remove_categories(""),
            "by": pd.Categorical.from_codes(np.maximum((codes - first) // 2, -1), names),
        }
    )
    return table.drop(columns="patch") if dynamics.region.network is None else table


def _merge_neighbours(batches: list[Any]) -> None:
    for i in range(len(batches) // 2):
        batches[i] += batches.pop(i + 1)
