"""The seeded parallel map that all methods share."""

import contextlib
import multiprocessing
import os
import pickle
import signal
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future
from itertools import islice
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from ecoagents.data import checks
from ecoagents.data.errors import InputError, warn
from ecoagents.data.seeds import generator

Task = TypeVar("Task")
Answer = TypeVar("Answer")

_WORTH_WORKERS = 1.0  # seconds, which is about what it takes to start them
_workers_have_started = threading.Event()


def seeded_map(
    function: Callable[[Task, np.random.Generator], Answer],
    tasks: Iterable[Task],
    *,
    seed: int,
    workers: int | None = 1,
    executor: Any = None,
) -> Generator[Answer, None, None]:
    """Yield ``function(task, rng)`` for each task, in order.

    A task's generator follows from the seed and the task's position alone, so the answers are the
    same on any number of workers. Only a few tasks are under way at a time: `tasks` may be endless,
    and closing the iterator drops the rest. A task should take 0.05 to 0.5 seconds.

    Args:
        workers: How many local processes to use. 1 is this process. None is one for each core,
            once the work has proved long enough to be worth starting them.
        executor: A `concurrent.futures.Executor` or a Dask client to use instead.
    """
    numbered = enumerate(tasks)
    if workers is None and executor is None and not _workers_have_started.is_set():
        here, deadline = Pool(1, None), time.monotonic() + _WORTH_WORKERS
        for position, task in numbered:
            yield here.answer(here.submit(function, task, generator(seed, position)))
            if time.monotonic() > deadline:
                break
    with Pool(workers, executor) as pool:
        job = pool.prepare(function)
        waiting: deque[Future[Any]] = deque()
        while True:
            for position, task in islice(numbered, pool.window - len(waiting)):
                waiting.append(pool.submit(job, task, generator(seed, position)))
            if not waiting:
                return
            try:
                answer = pool.answer(waiting.popleft())
            except BrokenExecutor:
                raise InputError(
                    "A worker process died, perhaps for lack of memory. Try fewer workers."
                ) from None
            yield answer


class Pool:
    """This process, local processes or a user's executor, behind one interface.

    Functions travel by cloudpickle, so closures and those of a notebook work. Each task runs on
    one BLAS thread, and each distinct warning that the tasks raise is shown once, here.
    """

    def __init__(self, workers: int | None, executor: Any) -> None:
        if workers is not None:
            workers = checks.whole(workers, "workers", low=1, high=1024)
        if executor is not None and not hasattr(executor, "submit"):
            raise InputError("executor must be a concurrent.futures.Executor or a Dask client.")
        self._client = executor if hasattr(executor, "get_executor") else None
        self._executor = executor.get_executor(pure=False) if self._client else executor
        self._is_own = executor is None
        self._workers = workers or getattr(executor, "_max_workers", None) or _cores()
        self._open: set[Future[Any]] = set()
        self._warned: set[str] = set()
        self.is_serial = self._is_own and self._workers == 1

    @property
    def window(self) -> int:
        """How many tasks to keep under way."""
        if self._client is not None:
            return 2 * max(2, sum(self._client.nthreads().values()))  # a cluster may be growing
        return 1 if self.is_serial else 2 * max(self._workers, 1 if self._is_own else _cores())

    def prepare(self, function: Callable[..., Any]) -> Any:
        """A function in the form that `submit` takes."""
        if self.is_serial:
            return function
        try:
            return cloudpickle.dumps(function)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The work can't be sent to other processes ({error}). Use workers=1."
            ) from None

    def submit(self, job: Any, *arguments: Any) -> "Future[Any]":
        """Start a task. In this process, it is done at once."""
        future: Future[Any]
        if self.is_serial:
            future = Future()
            future.set_result(_work(job, *arguments))
            return future
        executor = self._local_executor() if self._is_own else self._executor
        try:
            future = executor.submit(_work, job, *arguments)
        except RuntimeError as error:  # it broke, or was shut down, a moment ago
            future = Future()
            future.set_exception(error)
        self._open.add(future)
        future.add_done_callback(self._open.discard)
        return future

    def answer(self, future: "Future[Any]") -> Any:
        """Wait for a task, pass on its warnings, and return its value or raise its error."""
        value, caught = future.result()
        for message, category in caught:
            if message not in self._warned and len(self._warned) < 20:
                self._warned.add(message)
                if category == "InputWarning":
                    warn(message)
                else:
                    warnings.warn(f"{category}: {message}", RuntimeWarning, stacklevel=2)
        return value

    def outlives(self, error: BaseException) -> bool:
        """Whether an error is the death of a worker, after which more tasks can be submitted."""
        is_dasks = type(error).__name__ == "KilledWorker"
        return is_dasks or (self._is_own and isinstance(error, BrokenExecutor))

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *error: object) -> None:
        if self._is_own and self._open:
            self._executor.shutdown(wait=True, kill_workers=True)
        for future in list(self._open):
            future.cancel()

    def _local_executor(self) -> Any:
        import loky

        if self._executor is None:
            # An idle worker may retire just as work arrives. loky replaces it, and nothing is lost.
            warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
        # This gives the running pool, or a new one in place of one whose worker has died.
        self._executor = loky.get_reusable_executor(self._workers, initializer=_start_worker)
        _workers_have_started.set()
        return self._executor


def _cores() -> int:
    import loky

    return loky.cpu_count()


def _start_worker() -> None:
    parent = multiprocessing.parent_process()
    parent_id = parent.pid if parent else os.getppid()

    def leave_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent answers Ctrl-C for all
    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()


def _work(job: Any, *arguments: Any) -> tuple[Any, list[tuple[str, str]]]:
    function = pickle.loads(job) if isinstance(job, bytes) else job
    with _caught_warnings() as caught, _one_blas_thread():
        value = function(*arguments)
    return value, list(caught)


_blas_lock = threading.Lock()
_blas_limits: list[Any] = []


@contextlib.contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The limit is the whole process's, so only the last of its threads to finish may lift it."""
    with _blas_lock:
        _blas_limits.append(threadpool_limits(1))
    try:
        yield
    finally:
        with _blas_lock:
            _blas_limits.pop().restore_original_limits()


@contextlib.contextmanager
def _caught_warnings() -> Iterator[dict[tuple[str, str], None]]:
    caught: dict[tuple[str, str], None] = {}
    if threading.current_thread() is not threading.main_thread():
        yield caught  # the warning filters are global, so threads must leave them alone
        return

    def note(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if len(caught) < 20 and not issubclass(category, ResourceWarning | DeprecationWarning):
            caught[str(message), category.__name__] = None

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = note
        yield caught
