"""What the sites' databases hold at each moment, given when their cells were searched."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from pathskel.analysis.overhead.obstacles import Obstacles, Shadows
from pathskel.analysis.overhead.ragged import expand, items_of, row_starts
from pathskel.analysis.overhead.upkeep import Spells
from pathskel.analysis.overhead.world import World
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.skeletons import Skeletons, blank_skeletons, columns_of
from pathskel.analysis.tracking.walks import Walks
from pathskel.common.arrays import Bools, Floats, Ints

_NEAR_ROUTE_M = 60.0  # cells beyond count as missing; with 8 × 8 antennas no policy looks so far

DatabaseAt = Callable[[int], GridDatabase]  # by step


def strongest_clear(paths: Skeletons, clear: Bools, size: int) -> Skeletons:
    """What a search finds: the first `size` clear paths of each row."""
    found = blank_skeletons(len(clear), size)
    place = clear.cumsum(axis=1) - 1
    row, path = np.nonzero(clear & (place < size))
    for target, source in zip(columns_of(found), columns_of(paths), strict=True):
        target[row, place[row, path]] = source[row, path]
    return found


@dataclass(frozen=True)
class Entries:
    """The pairs of a site and a cell that tracked users may look up, and their paths."""

    site_id: Ints
    cell: Ints
    grid_id: Ints
    paths: Skeletons
    shadows: Shadows
    complete: GridDatabase

    @classmethod
    def near(
        cls, groups: Sequence[Walks], complete: GridDatabase, world: World, obstacles: Obstacles
    ) -> "Entries":
        """Each site's cells around the walks that it serves."""
        cells = world.crowd.cells
        centers_m = cells.centers_m
        walked_m = np.concatenate([np.stack([w.x_m, w.y_m], axis=-1)[w.active] for w in groups])
        serving = np.concatenate([np.repeat(w.site_id, w.active.sum(axis=1)) for w in groups])
        sites, numbers, parts = [], [], []
        for site_id in np.unique(serving).tolist():
            distance_m, _ = KDTree(walked_m[serving == site_id]).query(
                centers_m, distance_upper_bound=_NEAR_ROUTE_M
            )
            numbers.append(np.flatnonzero(np.isfinite(distance_m)))
            sites.append(np.full(len(numbers[-1]), site_id))
            parts.append(
                columns_of(world.source.skeletons(site_id, world.cell_points[numbers[-1]]))
            )
        cell = np.concatenate(numbers)
        paths = Skeletons(*map(np.concatenate, zip(*parts, strict=True)))
        shadows = obstacles.shadows(centers_m[cell], paths.aoa_azimuth_deg)
        return cls(np.concatenate(sites), cell, cells.grid_ids[cell], paths, shadows, complete)

    def kept_by_crowd(self, cell_spells: Spells) -> Spells:
        """The entries' spells from time 0 on, from those of the cells."""
        recent = np.flatnonzero(cell_spells.until_s > 0)
        starts = row_starts(cell_spells.holder[recent], self.cell.max(initial=0) + 1)
        entry, item = items_of(starts, self.cell)
        return Spells(entry, cell_spells.from_s[recent[item]], cell_spells.until_s[recent[item]])

    def always_current(self, end_s: float) -> Spells:
        """The spells of a database that is searched at time 0 and whenever a shadow changes."""
        shadowed, _ = expand(np.diff(self.shadows.starts))
        entry = np.concatenate([np.arange(len(self.cell)), shadowed, shadowed])
        from_s = np.concatenate(
            [np.zeros(len(self.cell)), self.shadows.from_s, self.shadows.until_s]
        )
        order = np.lexsort((from_s, entry))
        order = order[(from_s[order] >= 0) & (from_s[order] <= end_s)]
        entry, from_s = entry[order], from_s[order]
        until_s = np.where(np.diff(entry, append=-1) == 0, np.roll(from_s, -1), np.inf)
        return Spells(entry, from_s, until_s)

    def databases(self, spells: Spells, times_s: Floats) -> DatabaseAt:
        """The database at each of the times, by index."""
        size = self.complete.skeleton_size
        clear = self.shadows.clear(spells.holder, spells.from_s)
        found = strongest_clear(self.paths[spells.holder], clear, size)
        blank = blank_skeletons(1, size)
        skeletons = Skeletons(
            *map(np.concatenate, zip(columns_of(blank), columns_of(found), strict=True))
        )
        shape = self.complete.entries.shape
        slot = (self.site_id * shape[1] * shape[2] + self.grid_id)[spells.holder]

        def database_at(step: int) -> GridDatabase:
            running = spells.at(times_s[step])
            entries = np.zeros(shape, np.int32)
            entries.reshape(-1)[slot[running]] = running + 1
            return replace(self.complete, skeletons=skeletons, entries=entries)

        return database_at
