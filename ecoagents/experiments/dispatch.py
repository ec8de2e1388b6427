"""Handing runs to workers in batches, and surviving the death of one."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent import futures
from functools import partial
from itertools import islice
from typing import Any

from ecoagents.core.parallel import Pool
from ecoagents.data.errors import InputError
from ecoagents.experiments.grid import Grid
from ecoagents.experiments.runs import Batch, Failure, Run, run_batch

_BATCH_SECONDS = 0.25
_DEATHS_TO_FAIL = 2


def dispatch(
    measure: Callable[..., Any], seed: int, grid: Grid, runs: Iterator[Run], count: int, pool: Pool
) -> Iterator[Batch]:
    """Yield the outcomes of `count` runs as they come, and an empty one each idle second.

    Batches grow until they take a quarter of a second, so tiny runs don't swamp a scheduler. The
    batches that were under way when a worker died are tried again one at a time, and halved until
    the run that kills its worker is found.
    """
    job = pool.prepare(partial(run_batch, measure, seed))
    prepared: dict[int, Any] = {}  # by id, the grid's values that may be large
    under_way: dict[futures.Future[Any], tuple[list[Run], int]] = {}
    suspects: deque[tuple[list[Run], int]] = deque()  # with the deaths that each has caused alone
    size = 1

    def submit(batch: list[Run], deaths: int) -> None:
        points = {number: grid.point(number) for number in {point for point, _ in batch}}
        values = {id(v): v for point in points.values() for v in point.values()}
        for key, value in values.items():
            if key not in prepared and not isinstance(value, int | float | str):
                prepared[key] = pool.prepare(value)
        places = {key: place for place, key in enumerate(values)}
        where = {n: {k: places[id(v)] for k, v in point.items()} for n, point in points.items()}
        parcels = (prepared.get(key, value) for key, value in values.items())
        under_way[pool.submit(job, batch, where, *parcels)] = batch, deaths

    while count or under_way or suspects:
        if suspects and not under_way:
            submit(*suspects.popleft())
        is_trial = any(deaths >= 0 for _, deaths in under_way.values())
        window = pool.window
        while count and not (suspects or is_trial) and len(under_way) < window:
            batch = list(islice(runs, min(size, count // window + 1)))
            count -= len(batch)
            submit(batch, -1)
        finished = pool.wait(under_way)
        if not finished:
            yield Batch()
        for future in finished:
            batch, deaths = under_way.pop(future)
            try:
                outcome: Batch = pool.answer(future)
            except (Exception, futures.CancelledError) as error:
                if not pool.outlives(error):
                    raise _lost(error) from error.__cause__
                if deaths + 1 >= _DEATHS_TO_FAIL and len(batch) == 1:
                    yield Batch(failures=[Failure(batch[0], "its worker process died")])
                else:
                    halves = [batch] if deaths < 0 or len(batch) == 1 else [batch[::2], batch[1::2]]
                    suspects += [(half, deaths + 1) for half in halves]
                continue
            fitting = _BATCH_SECONDS * len(batch) / max(outcome.seconds, 1e-6)
            size = max(1, min(int(fitting), 4 * len(batch), 5000))
            yield outcome


def _lost(error: BaseException) -> BaseException:
    if isinstance(error, InputError | Warning):  # the user's filters may make a warning an error
        return error
    return InputError(
        f"The workers can't go on ({type(error).__name__}: {error}). Check that they are running "
        "and have the same packages, then run again to resume."
    )
