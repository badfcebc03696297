"""Where the buildings of a whole file lie, in little memory however large the file is."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import shapely
from numpy.typing import NDArray
from shapely.geometry.base import BaseGeometry

from pathskel.pipeline.geometry.window import Points, hull_of

_DISTRICT_DEG = 0.005
_DISTRICTS_PER_ROW = round(360 / _DISTRICT_DEG)


@dataclass
class Survey:
    """The convex hull of some buildings in (lon, lat), and one corner of each."""

    hull: BaseGeometry = field(default_factory=shapely.Polygon)
    corners: list[Points] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(len, self.corners))

    def __or__(self, other: "Survey") -> "Survey":
        return Survey(self.hull.union(other.hull).convex_hull, self.corners + other.corners)

    def add(self, lon_lat: Points, starts: NDArray[np.int64], chosen: NDArray[np.bool_]) -> None:
        """Count the `chosen` among some runs of points, each of which begins at a start."""
        own = lon_lat[np.repeat(chosen, np.diff(starts, append=len(lon_lat)))]
        self.hull = hull_of(np.concatenate([own, shapely.get_coordinates(self.hull)]))
        corners = lon_lat[starts[chosen]]
        self.corners.append(corners[np.isfinite(corners).all(axis=1)])

    def densest(self) -> tuple[float, float]:
        """The (lat, lon) of a building in the middle of the district that has the most."""
        counts: Counter[int] = Counter()
        for corners in self.corners:
            districts, own = np.unique(_district(corners), return_counts=True)
            counts.update(dict(zip(districts.tolist(), own.tolist(), strict=True)))
        most = max(counts, key=lambda district: (counts[district], -district))
        members = np.concatenate([each[_district(each) == most] for each in self.corners])
        lon, lat = members[np.abs(members - np.median(members, axis=0)).sum(axis=1).argmin()]
        return round(float(lat), 5), round(float(lon), 5)


def _district(lon_lat: Points) -> NDArray[np.int64]:
    column, row = np.floor(lon_lat / _DISTRICT_DEG).astype(np.int64).T
    return np.asarray(column * _DISTRICTS_PER_ROW + row)
