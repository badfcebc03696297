"""Tracing tiles in this process. The solver itself uses all cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

from pathskel.raytrace.fields.types import TracedPaths, TraceSettings
from pathskel.raytrace.jobs.store import pack_tile
from pathskel.raytrace.jobs.tiles import Tile


def trace_here(
    scene_folder: Path,
    settings: TraceSettings,
    tiles: Iterable[Tile],
    finish: Callable[[Tile, bytes], None],
) -> None:
    """Trace the tiles in turn. Each is packed and finished while the next is being traced."""
    # Sionna takes seconds to import, and a run that reuses every tile has no need of it.
    from pathskel.raytrace.solvers.open import open_solver

    def pack_and_finish(tile: Tile, traced: TracedPaths) -> None:
        finish(tile, pack_tile(traced))

    solver = open_solver(scene_folder, settings)
    # A site's largest tile goes first. Sionna then loads during a long search, and the last
    # tile, which is packed while nothing is traced, is a small one.
    tiles = [
        tile
        for _, own in groupby(tiles, key=lambda tile: tile.site_id)
        for tile in sorted(own, key=lambda tile: -len(tile.points.ids))
    ]
    with ThreadPoolExecutor(max_workers=1) as writer:
        writing: Future[None] | None = None
        for tile in tiles:
            traced = solver.trace(tile.site_m, tile.points.positions_m)
            if writing:
                writing.result()
            writing = writer.submit(pack_and_finish, tile, traced)
        if writing:
            writing.result()
