"""Sharing out work that holds Python's lock among a process for each core."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from pathskel.common.cores import count_cores
from pathskel.common.errors import PathskelError

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_PROCESSES = 4  # each holds a copy of what they share
_work: Callable[[Any], Any]


@contextmanager
def mapping(
    work: Callable[[Item], Result], items: Sequence[Item], *, worth_processes: bool
) -> Iterator[Iterator[Result]]:
    """Yield the results of `work` on the items, in order. It is pickled once for each process."""
    count = min(count_cores(), len(items), _MOST_PROCESSES)
    if count < 2 or not worth_processes:
        yield map(work, items)
        return
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(count, context, partial(_start, work))
    try:
        yield pool.map(_do, items)
    except BrokenProcessPool:
        raise PathskelError(
            "a worker process was killed, most likely for lack of memory; free some, or use fewer "
            "cores, as with PATHSKEL_CORES=1"
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(work: Callable[[Any], Any]) -> None:
    global _work
    _work = work
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _do(item: Any) -> Any:
    return _work(item)
