"""The `layout` section of params.yaml."""

import math

from pydantic import Field

from pathskel.pipeline.params.section import Section
from pathskel.pipeline.params.sites import SitesParams
from pathskel.pipeline.params.user_route import UserRoute

MAX_POINTS = 2_000_000
_PAPER_ROUTE_M, _PAPER_WINDOW_M = 140.0, 200.0
_MIN_ROUTE_M, _MIN_ROUTE_POINTS = 10, 10


class RoutesParams(Section):
    """Routes along the streets."""

    train: int = Field(40, ge=1, le=2000, description="routes on which policies are tuned")
    test: int = Field(40, ge=1, le=2000, description="routes on which they are scored")
    length_m: float | None = Field(
        None, ge=_MIN_ROUTE_M, le=5000, description="null: 140, or less where the window lacks room"
    )
    spacing_m: float = Field(1.0, ge=0.01, le=20, description="between a route's points")
    seed: int = Field(1, ge=0, description="of the random routes")
    user: tuple[UserRoute, ...] = Field(
        (), description="your own routes, as [{file: routes/walk.gpx}]"
    )

    def length_choices_m(self, size_m: float) -> list[tuple[float, float]]:
        """Lengths of an ordinary route and of scenario 2, in the paper's ratio of 140 to 200.

        The first pair is the one wanted. Unless `length_m` is set, ever shorter ones follow.
        """
        lengths_m = [self.length_m or _PAPER_ROUTE_M * min(1.0, size_m / _PAPER_WINDOW_M)]
        shortest_m = max(_MIN_ROUTE_M, _MIN_ROUTE_POINTS * self.spacing_m)
        while self.length_m is None and lengths_m[-1] > shortest_m:
            lengths_m.append(max(round(0.7 * lengths_m[-1]), shortest_m))
        return [(length_m, length_m * _PAPER_WINDOW_M / _PAPER_ROUTE_M) for length_m in lengths_m]


class LayoutParams(Section):
    """Sites, grid and routes."""

    grid_spacing_m: float = Field(2.0, ge=0.01, le=100, description="side of a grid cell")
    point_height_m: float = Field(
        1.5, ge=0.1, description="of a user's antenna above the ground; raise it for drones"
    )
    sites: SitesParams = Field(SitesParams(), description="base stations")
    routes: RoutesParams = Field(RoutesParams(), description="routes along the streets")

    def check_point_count(self, size_m: float) -> None:
        """Refuse too many points for a window, or too few for a route, without reading the map."""
        routes = self.routes
        length_m, scenario_2_m = routes.length_choices_m(size_m)[0]
        if round(length_m / routes.spacing_m) < _MIN_ROUTE_POINTS:
            raise ValueError(
                f"a route of {length_m:g} m with a point every {routes.spacing_m:g} m has under "
                f"{_MIN_ROUTE_POINTS} points; lower layout.routes.spacing_m or raise "
                "layout.routes.length_m"
            )
        cells = math.ceil(size_m / self.grid_spacing_m) ** 2
        total_m = (routes.train + routes.test + 1) * length_m + scenario_2_m
        steps = round(total_m / routes.spacing_m)
        if cells + steps > MAX_POINTS:
            remedy = (
                "raise layout.grid_spacing_m or lower map.size_m"
                if cells >= steps
                else "raise layout.routes.spacing_m or ask for fewer routes"
            )
            raise ValueError(
                f"{cells:,} grid cells and {steps:,} route points pass the limit of "
                f"{MAX_POINTS:,} points; {remedy}"
            )
