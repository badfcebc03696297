"""A dataset as the place where a crowd keeps the database."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.ranking import strongest_first
from pathskel.analysis.overhead.cells import CoveredCells
from pathskel.analysis.overhead.crowd import Crowd, Traffic
from pathskel.analysis.overhead.obstacles import HEIGHT_M, Blockages, Obstacles, draw_obstacles
from pathskel.analysis.tracking.simulation.sources import PathSource
from pathskel.common.arrays import Floats, Ints
from pathskel.common.errors import ArgumentError
from pathskel.dataset.read.dataset import Dataset

WARM_UP_AGINGS = 2.0  # the database runs for this many times T-aging before anything is counted
_SPARE_PATHS = 4  # a search looks among this many times L paths for L that are clear


@dataclass(frozen=True)
class CrowdScenario:
    """The crowd, the obstacles, and the cells that some site reaches.

    One search in a cell renews its skeleton for every site, as all of them hear the user.
    """

    source: PathSource
    """Gives the paths that a search can find, strongest first."""
    skeleton_size: int
    crowd: Crowd
    cell_points: Ints
    cell_aoa_deg: Floats
    """Of the paths from each cell's strongest site, (cells, paths). Their blockage is noticed."""
    obstacles_per_hectare: float
    obstacle_stay_s: float

    @cached_property
    def street_cells(self) -> int:
        """How many cells the crowd can enter, and at least 1, as shares are taken of it."""
        return max(1, int(np.count_nonzero(self.crowd.entries_per_s())))

    def obstacles(
        self, span_s: tuple[float, float], rng: np.random.Generator
    ) -> tuple[Obstacles, Blockages]:
        """A draw of the obstacles, and the blockages that they cause in the cells."""
        cells = self.crowd.cells
        drawn = draw_obstacles(cells, self.obstacles_per_hectare, self.obstacle_stay_s, span_s, rng)
        # Nobody notices blockage off the streets, where most of a large window's cells are.
        visited = self.crowd.entries_per_s()[:, None] > 0
        return drawn, drawn.blockages(cells.centers_m, np.where(visited, self.cell_aoa_deg, np.nan))


def build_scenario(
    dataset: Dataset,
    propagation: Propagation,
    traffic: Traffic,
    *,
    obstacles_per_hectare: float,
    obstacle_stay_s: float,
) -> CrowdScenario:
    """Read what the simulation needs of a dataset. Points above all obstacles meet none."""
    size = dataset.manifest["params"]["skeleton"]["size"]
    source = PathSource(dataset, propagation, _SPARE_PATHS * size)
    points = dataset.points
    links = dataset.read("links", columns=["site_id", "point_id", "total_gain_db"]).dropna()
    best = (
        strongest_first(dataset, links)
        .drop_duplicates("point_id")
        .merge(points.loc[points["kind"] == "grid", ["point_id", "grid_id"]])
        .sort_values("grid_id")
    )
    if best.empty:
        raise ArgumentError(
            "sites",
            "no site has a path to any grid point, so there is no database to keep; move the "
            f"sites or raise trace.range_m, and build {dataset.folder} again",
        )
    point_ids = best["point_id"].to_numpy(np.int64)
    aoa_deg = np.full((len(best), source.skeleton_size), np.nan, np.float32)
    for site_id in best["site_id"].unique().tolist():
        served = best["site_id"].to_numpy() == site_id
        aoa_deg[served] = source.skeletons(site_id, point_ids[served]).aoa_azimuth_deg
    crowd = Crowd.on(
        dataset.streets, CoveredCells(dataset.grid, best["grid_id"].to_numpy(int)), traffic
    )
    if points["z_m"].min() > HEIGHT_M:
        obstacles_per_hectare = 0.0
    return CrowdScenario(
        source, size, crowd, point_ids, aoa_deg, obstacles_per_hectare, obstacle_stay_s
    )
