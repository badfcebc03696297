"""Between latitude and longitude and the window's metres."""

import numpy as np
from pyproj import Transformer

from pathskel.common.arrays import Floats


class Frame:
    """A map's local projection. Positions are (N, 2): lat and lon, or x and y."""

    def __init__(self, crs: str) -> None:
        self._transformer = Transformer.from_crs("EPSG:4326", crs, always_xy=True)

    def to_metres(self, lat_lon: Floats) -> Floats:
        """x and y; infinite where the projection does not reach."""
        return np.column_stack(self._transformer.transform(*lat_lon.T[::-1].tolist()))

    def to_lat_lon(self, points_m: Floats) -> Floats:
        """Latitude and longitude in degrees."""
        x_m, y_m = points_m.T.tolist()
        lon, lat = self._transformer.transform(x_m, y_m, direction="INVERSE")
        return np.column_stack([lat, lon])

    def describe(self, point_m: Floats) -> str:
        """One position as a message gives it: latitude and longitude, to about 0.1 m."""
        lat, lon = self.to_lat_lon(point_m[None])[0]
        return f"{lat:.6f}, {lon:.6f}"

    def outside(self, lat_lon: Floats, half_side_m: float) -> str | None:
        """Cause and remedy if a position is outside the square around the origin, else None."""
        beyond_m = np.abs(self.to_metres(lat_lon)).max(axis=1) - half_side_m
        if (beyond_m <= 0).all():
            return None
        if (np.abs(self.to_metres(lat_lon[:, ::-1])).max(axis=1) <= half_side_m).any():
            return "latitude and longitude are swapped; exchange them"
        first = int(np.argmin(beyond_m <= 0))
        how_far = f"{np.ceil(beyond_m[first]):,.0f} m" if beyond_m[first] < 1e5 else "far"
        lat, lon = lat_lon[first]
        return (
            f"{lat:.6f}, {lon:.6f} lies {how_far} outside the mapped area; move it inside, "
            "or change map.center or map.size_m"
        )
