"""The solid that buildings are made of."""

from dataclasses import dataclass

from shapely import Polygon


@dataclass(frozen=True)
class Prism:
    """A footprint, which may have holes, extruded from `min_height_m` up to `height_m`.

    Prisms with the same `building_id` are parts of one building and have no walls between them.
    A prism without one is a building of its own.
    """

    footprint: Polygon
    height_m: float
    material: str = "brick"
    min_height_m: float = 0.0
    building_id: str | None = None
