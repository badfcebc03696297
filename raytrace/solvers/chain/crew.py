"""Running the search of one job on all cores."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from itertools import pairwise

import numpy as np

from pathskel.common.arrays import Ints
from pathskel.raytrace.solvers.chain.listing import empty_listing, fill_listing
from pathskel.raytrace.solvers.chain.records import (
    BEAM,
    DIRECT,
    ENTRY,
    SEEKING,
    STATE,
    STEP,
    Draft,
    Job,
    Listing,
    Shortlists,
    Stacks,
    World,
)
from pathskel.raytrace.solvers.chain.search import search
from pathskel.raytrace.solvers.chain.shortlist import merge

# The sectors are the same on every machine, and none begins along an axis or a diagonal.
_SECTORS = list(pairwise((0.1 + np.linspace(0, 2 * np.pi, 33)).tolist()))
_SHORTLIST_BYTES = 1 << 30
# Far more than any city has needed. Pages that stay untouched cost nothing.
_MOST_BEAMS, _MOST_STATES = 1 << 17, 1 << 20


def count_threads() -> int:
    """One thread for each core that this process may use, up to one for each sector."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, len(_SECTORS))


def most_points(threads: int, capacity: int, max_depth: int) -> int:
    """How many points one job may have, for its shortlists to stay within a memory budget."""
    path_bytes = ENTRY.itemsize + max(max_depth, 1) * STEP.itemsize
    return max(_SHORTLIST_BYTES // (max(threads, 4) * capacity * path_bytes), 1)


def list_paths(
    pool: Executor,
    threads: int,
    world: World,
    job: Job,
    capacity: int,
    meanwhile: Callable[[], object],
) -> tuple[Listing, Ints]:
    """The strongest paths of each point, up to `capacity`, and how many each point has.

    `meanwhile` is called on this thread while the pool searches.
    """
    shape = (len(job.points), capacity, max(job.max_depth, 1))
    lists = [
        Shortlists(np.zeros(shape[0], np.int64), np.empty(shape[:2], ENTRY), np.empty(shape, STEP))
        for _ in range(threads)
    ]
    shares = np.array_split(job.points, threads)

    def search_sectors(own: Shortlists, kind: int, sectors: Iterator[tuple[float, float]]) -> None:
        stacks = Stacks(
            np.empty(_MOST_BEAMS, BEAM), np.empty(_MOST_STATES, STATE), np.zeros(2, np.int64)
        )
        draft = Draft(
            np.empty(shape[2], np.int64), np.empty(shape[2] + 2, STEP), np.empty(shape[2], STEP)
        )
        for sector in sectors:
            search(world, job, own, stacks, draft, kind, sector)

    # Undiffracted paths come first: they raise the thresholds that cut the longer search short.
    for kind in (DIRECT, SEEKING) if len(world.wedges) else (DIRECT,):
        sectors = iter(_SECTORS)
        tasks = [pool.submit(search_sectors, own, kind, sectors) for own in lists]
        try:
            meanwhile()
            for task in tasks:
                task.result()
        finally:
            # After Ctrl-C or an error, the threads are left nothing more to take.
            list(sectors)
        for own in lists[1:]:
            list(pool.map(merge, shares, [own] * threads, [lists[0]] * threads))

    counts = lists[0].counts
    first_path = np.cumsum(counts) - counts
    listing = empty_listing(counts.sum(), shape[2])
    list(pool.map(lambda own: fill_listing(world, job, own, lists[0], first_path, listing), shares))
    return listing, counts
