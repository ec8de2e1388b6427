"""What happens around a task in the process that does it."""

import contextlib
import multiprocessing
import os
import pickle
import secrets
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Any

from threadpoolctl import threadpool_limits

MOST_WARNINGS = 20
_MACHINE = secrets.token_hex(8)  # processes on two machines may have one number
_lock = threading.Lock()
_undoings: list[contextlib.ExitStack] = []
_caught: dict[int, dict[tuple[str, str], None]] = {}  # by thread


class Parcel:
    """A pickled input. Each task unpacks a copy of its own."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        return len(self.content)  # Dask weighs it in placing tasks


def this_process() -> tuple[str, int]:
    """What tells this process from all others."""
    return _MACHINE, os.getpid()


def start_worker() -> None:
    """Make a local worker leave Ctrl-C to its parent, and end with it."""
    parent = multiprocessing.parent_process()
    parent_id = parent.pid if parent else os.getppid()

    def leave_with_parent() -> None:
        while os.getppid() == parent_id:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=leave_with_parent, daemon=True).start()


def work(caller: tuple[str, int], *parts: Any) -> tuple[Any, list[tuple[str, str]]]:
    """Call a function with its arguments. Give its value, and its warnings with their kinds."""
    function, *arguments = (pickle.loads(p.content) if isinstance(p, Parcel) else p for p in parts)
    # The filters are the whole process's. The caller's other threads warn through them as they are.
    is_main = threading.current_thread() is threading.main_thread()
    with _working(catching=is_main or caller != this_process()) as caught:
        value = function(*arguments)
    return value, list(caught)


@contextlib.contextmanager
def _working(*, catching: bool) -> Iterator[dict[tuple[str, str], None]]:
    """One BLAS thread, and warnings caught. The last thread to finish puts all back."""
    thread, caught = threading.get_ident(), dict[tuple[str, str], None]()
    with _lock:
        _undoings.append(undo := contextlib.ExitStack())
        undo.enter_context(threadpool_limits(1))
        outer = _caught.get(thread)
        if catching:
            undo.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always")
            warnings.showwarning, _caught[thread] = _note, caught
    try:
        yield caught
    finally:
        with _lock:
            _undoings.pop().close()
            _caught.pop(thread, None)
            if outer is not None:
                _caught[thread] = outer


def _note(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
    tasks = _caught.copy()  # a thread that a task started has no entry
    caught = tasks.get(threading.get_ident(), next(iter(tasks.values()), {}))
    is_ours = not issubclass(category, ResourceWarning | DeprecationWarning)
    if is_ours and len(caught) < MOST_WARNINGS:
        caught[str(message), category.__name__] = None
