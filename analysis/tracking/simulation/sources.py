"""Paths, skeletons and the grid database of a dataset, under either gain model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from pathskel.analysis.channel.propagation import (
    Propagation,
    paper_gain_db,
    paper_scattered_gain_db,
)
from pathskel.analysis.tracking.simulation.database import GridDatabase
from pathskel.analysis.tracking.simulation.skeletons import (
    Skeletons,
    blank_skeletons,
    columns_of,
)
from pathskel.common.arrays import Ints
from pathskel.dataset.read.arrays import PathArrays
from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.read.effects import effects_of
from pathskel.dataset.skeleton import select_skeletons


@dataclass(frozen=True)
class PathSource:
    """A dataset, read under one gain model and with one skeleton size."""

    dataset: Dataset
    propagation: Propagation
    skeleton_size: int
    zeniths: bool = False
    """Whether skeletons get them."""

    def paths(self, site_id: int, point_ids: Ints) -> PathArrays:
        """All stored paths, with the model's gains."""
        paths = self.dataset.path_arrays(site_id, point_ids)
        if self.propagation.gain_model == "traced":
            return paths
        materials = self.dataset.manifest["materials"]
        losses_db = {name: facts.get("loss_db") or 0.0 for name, facts in materials.items()}
        exponent = self.propagation.path_loss_exponent
        gain_db = paper_gain_db(paths, self.dataset.frequency_hz, exponent, losses_db)
        effects = effects_of(self.dataset.manifest)
        if effects.absorbs:
            gain_db = gain_db - effects.absorbed_db(paths.indoor_m, paths.foliage_m)
        if effects.scattering:
            diffuse_db = paper_scattered_gain_db(paths, self.dataset.frequency_hz, exponent)
            bends = sum(np.char.count(paths.interactions, letter) for letter in "SD")
            gain_db = np.where(bends, diffuse_db, gain_db)
        return replace(paths, gain_db=gain_db.astype(np.float64))

    def skeletons(self, site_id: int, point_ids: Ints) -> Skeletons:
        """The skeleton of each point, (N, L)."""
        distinct, row = np.unique(point_ids, return_inverse=True)
        link, listed = self._strongest_first(site_id, distinct)
        table = pa.table(
            {
                "point_id": link,
                "aod_azimuth_deg": listed.aod_azimuth_deg,
                "aoa_azimuth_deg": listed.aoa_azimuth_deg,
            }
        )
        separation_deg = self.dataset.manifest["params"]["skeleton"]["min_separation_deg"]
        chosen = select_skeletons(table, size=self.skeleton_size, min_separation_deg=separation_deg)
        link = link[chosen]
        slot = np.arange(len(link)) - np.searchsorted(link, link)
        found = blank_skeletons(len(distinct), self.skeleton_size, zeniths=self.zeniths)
        for column, values in zip(columns_of(found), columns_of(listed), strict=True):
            column[link, slot] = values[chosen]
        return found[row]

    def database(self, site_ids: Iterable[int]) -> GridDatabase:
        """The complete database of these sites. Other sites' cells are not known."""
        grid, points = self.dataset.grid, self.dataset.points
        cells = points.loc[points["kind"] == "grid", ["point_id", "grid_id"]]
        entries = np.zeros((len(self.dataset.sites), grid.columns**2), np.int32)
        parts = [blank_skeletons(1, self.skeleton_size, zeniths=self.zeniths)]
        for site_id in site_ids:
            traced = cells.merge(self.dataset.read("links", sites=site_id, columns=["point_id"]))
            first = sum(len(part.gain_db) for part in parts)
            entries[site_id, traced["grid_id"].to_numpy(int)] = first + np.arange(len(traced))
            parts.append(self.skeletons(site_id, traced["point_id"].to_numpy(int)))
        return GridDatabase(
            skeletons=Skeletons(*map(np.concatenate, zip(*map(columns_of, parts), strict=True))),
            entries=entries.reshape(-1, grid.columns, grid.columns),
            spacing_m=grid.spacing_m,
            first_centre_m=(1 - grid.columns) / 2 * grid.spacing_m,
        )

    def _strongest_first(self, site_id: int, point_ids: Ints) -> tuple[Ints, Skeletons]:
        """All paths (P,) to some sorted points, with each one's place in `point_ids`."""
        names = ["aod_azimuth_deg", "aoa_azimuth_deg", "gain_db"]
        names += ["aod_zenith_deg", "aoa_zenith_deg"] if self.zeniths else []
        polarised = effects_of(self.dataset.manifest).polarised
        if self.propagation.gain_model == "traced" and not polarised:
            columns = ["point_id", *names]
            rows = self.dataset.read("paths", sites=site_id, points=point_ids, columns=columns)
            listed = Skeletons(*(rows[name].to_numpy() for name in names))
            return np.searchsorted(point_ids, rows["point_id"]), listed

        # The paper's gains put the paths in another order than their ranks, and so does one
        # polarisation of two.
        paths = self.paths(site_id, point_ids)
        stored = Skeletons(*(getattr(paths, name) for name in names))
        order = np.argsort(-stored.gain_db, axis=1, kind="stable")
        ranked = stored[np.arange(len(point_ids))[:, None], order]
        link, place = np.nonzero(ranked.valid)
        return link, ranked[link, place]
