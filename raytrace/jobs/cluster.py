"""Tracing tiles on the workers of a Dask scheduler."""

import time
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress

from distributed import Client, Future, KilledWorker, wait
from distributed.versions import VersionMismatchWarning

from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.raytrace.jobs.tiles import Job, Tile
from pathskel.raytrace.jobs.worker import check_environment, environment, trace_tile

_CONNECT_TIMEOUT_S = 10
_POLL_INTERVAL_S = 1
# One being traced and one waiting keep a thread busy, and bound the results held in memory.
_TILES_PER_THREAD = 2


def trace_on_cluster(
    address: str, job: Job, tiles: Iterable[Tile], finish: Callable[[Tile, bytes], None]
) -> None:
    """Finish the tiles in the order in which workers return them. Dask redoes a lost worker's."""
    with _connect(address) as client, client.as_current():
        for tile, content in _results(client, address, job, deque(tiles)):
            finish(tile, content)


def _connect(address: str) -> Client:
    try:
        with warnings.catch_warnings():
            # _check_workers makes a one-line error of the differences that matter.
            warnings.simplefilter("ignore", VersionMismatchWarning)
            return Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise PathskelError(
            f"PATHSKEL_SCHEDULER: no Dask scheduler answers at {address} ({_first_line(error)}); "
            "check the address that `dask scheduler` printed, or unset it to trace on this machine"
        ) from error


def _check_scheduler(client: Client, address: str) -> None:
    try:
        # The scheduler traces nothing, but it unpickles the tasks that it hands out.
        client.run_on_scheduler(environment)
    except (ImportError, AttributeError) as error:
        raise _lacks_pathskel(f"the Dask scheduler at {address}", error) from error


def _check_workers(client: Client, workers: list[str]) -> None:
    """Done before tiles wait for a worker: one without pathskel exits on its first, unheard."""
    for worker, answer in client.run(environment, workers=workers, on_error="return").items():
        if isinstance(answer, OSError):  # it has just left
            continue
        if isinstance(answer, Exception):
            raise _lacks_pathskel(f"the Dask worker {worker}", answer)
        check_environment(environment(), answer, worker)


def _results(
    client: Client, address: str, job: Job, waiting: deque[Tile]
) -> Iterator[tuple[Tile, bytes]]:
    running: dict[Future[bytes], Tile] = {}
    checked: set[str] = set()
    had_workers = True
    try:
        _check_scheduler(client, address)
        while waiting or running:
            workers = client.nthreads()
            if newcomers := sorted(workers.keys() - checked):
                _check_workers(client, newcomers)
                checked.update(newcomers)
            threads = sum(workers.values())
            if had_workers and not threads:
                say(f"waiting for workers to join the Dask scheduler at {address}")
            had_workers = threads > 0

            while waiting and len(running) < _TILES_PER_THREAD * threads:
                tile = waiting.popleft()
                arguments = job, environment(), tile.site_m, tile.points.positions_m
                running[client.submit(trace_tile, *arguments, pure=False)] = tile
            if not running:
                time.sleep(_POLL_INTERVAL_S)
                continue
            with suppress(TimeoutError):
                wait(list(running), _POLL_INTERVAL_S, return_when="FIRST_COMPLETED")
            for future in [future for future in running if future.done()]:
                yield running.pop(future), future.result()
    except KilledWorker as error:
        raise PathskelError(
            f"several Dask workers died on the same tile, the last being "
            f"{error.last_worker.address}; see their logs, and if they ran out of memory, give "
            "them more or lower trace.tile_points in params.yaml"
        ) from error
    except (CancelledError, OSError) as error:
        raise PathskelError(
            f"PATHSKEL_SCHEDULER: lost the Dask cluster at {address} ({_first_line(error)}); "
            "restart it and run the command again, which continues from the finished tiles"
        ) from error


def _lacks_pathskel(machine: str, error: Exception) -> PathskelError:
    return PathskelError(
        f"{machine} cannot load this version of pathskel ({_first_line(error)}); "
        "install the same versions there as here, and restart it"
    )


def _first_line(error: BaseException) -> str:
    return str(error).partition("\n")[0] or type(error).__name__
