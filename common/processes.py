"""Sharing out work that holds Python's lock among a process for each core."""

import gc
import multiprocessing
import operator
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any, TypeVar

from pathskel.common.cores import count_cores
from pathskel.common.errors import PathskelError

Item = TypeVar("Item")
Result = TypeVar("Result")

CAN_FORK = sys.platform == "linux"
"""Whether a worker starts at no cost. Elsewhere it imports all anew, and is sent its work."""
_MOST_PROCESSES = 16 if CAN_FORK else 4
_task: tuple[Callable[[Any], Any], Sequence[Any]] | None = None


def in_worker() -> bool:
    """Whether this process is one of `mapping`'s."""
    return _task is not None


def mapping(
    work: Callable[[Item], Result], items: Sequence[Item], *, worth_processes: bool
) -> AbstractContextManager[Iterator[Result]]:
    """Start `work` on the items, and yield the results in order. A worker starts none of its own.

    Threads do not survive a fork, so the work must not use Sionna, and may use TensorFlow only if
    this process has not loaded it.
    """
    return _sharing(work, items, worth_processes and len(items) > 1)


@contextmanager
def meanwhile(work: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start `work` beside this process's own if that costs nothing, and yield what awaits it."""
    with _sharing(operator.call, [work], CAN_FORK) as results:
        yield partial(next, results)


@contextmanager
def _sharing(
    work: Callable[[Item], Result], items: Sequence[Item], worth_processes: bool
) -> Iterator[Iterator[Result]]:
    count = min(count_cores(), len(items), _MOST_PROCESSES)
    if count_cores() < 2 or not worth_processes or multiprocessing.parent_process():
        yield map(work, items)
        return
    context = multiprocessing.get_context("fork" if CAN_FORK else "spawn")
    pool = ProcessPoolExecutor(count, context, partial(_start, work, items))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* is multi-threaded, use of fork")
            results = pool.map(_do, range(len(items)))
        yield results
    except BrokenProcessPool:
        raise PathskelError(
            "a worker process was killed, most likely for lack of memory; free some, or use fewer "
            "cores, as with PATHSKEL_CORES=1"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(work: Callable[[Any], Any], items: Sequence[Any]) -> None:
    global _task
    _task = work, items
    gc.freeze()  # or the collector would touch, and so copy, every page that is shared
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(index: int) -> Any:
    assert _task
    work, items = _task
    return work(items[index])
