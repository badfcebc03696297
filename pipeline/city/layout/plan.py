"""A city's whole layout, and the network and walks that it starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import geopandas as gpd

from pathskel.dataset.errors import PathskelError
from pathskel.dataset.progress import progress
from pathskel.pipeline.city.layout.network import Network, open_space_network, street_network
from pathskel.pipeline.city.layout.outdoors import OutdoorGrid, Outdoors
from pathskel.pipeline.city.layout.polyline import Floats
from pathskel.pipeline.city.layout.routes import Route, scenario_1, scenario_2
from pathskel.pipeline.city.layout.sites import Site
from pathskel.pipeline.city.layout.walks import Walker


@dataclass(frozen=True)
class Layout:
    """Everything that the layout stage decides. Ids are places in `sites` and `routes`."""

    outdoors: Outdoors
    network: Network
    on_streets: bool
    sites: Sequence[Site]
    grid: OutdoorGrid
    routes: Sequence[Route]
    route_spacing_m: float
    point_height_m: float


def find_walks(
    streets: gpd.GeoDataFrame,
    outdoors: Outdoors,
    *,
    count: int,
    lengths_m: tuple[float, float],
    spacing_m: float,
    seed: int,
) -> tuple[Walker, list[Floats], bool]:
    """The walker, its distinct walks, and whether they follow streets rather than open space.

    `lengths_m` are those of an ordinary route and of scenario 2. Sites play no part here.
    """
    length_m, longest_m = lengths_m
    most = 0
    for on_streets in (True, False):
        network = street_network(streets, outdoors) if on_streets else open_space_network(outdoors)
        walker = Walker(network, outdoors, spacing_m)
        if on_streets and next(walker.distinct_routes(longest_m, seed), None) is None:
            continue
        walks_m = []
        with progress("Drawing routes", count) as advance:
            for walk_m in islice(walker.distinct_routes(length_m, seed), count):
                walks_m.append(walk_m)
                advance(1)
        if len(walks_m) == count:
            return walker, walks_m, on_streets
        most = max(most, len(walks_m))
    raise PathskelError(
        f"params.yaml: layout.routes: the window has room for {most} distinct routes of "
        f"{length_m:g} m, not {count}; lower length_m, train or test, or raise map.size_m"
    )


def scenarios(
    walker: Walker, sites: Sequence[Site], lengths_m: tuple[float, float], seed: int
) -> list[Route]:
    """The paper's scenarios, which depend on the first two sites only."""
    routes = [scenario_1(walker, sites[0], lengths_m[0], seed)]
    if len(sites) > 1:
        routes.append(scenario_2(walker, sites, lengths_m[1], seed))
    found = [route for route in routes if route is not None]
    if len(found) < len(routes):
        raise PathskelError(
            f"params.yaml: layout.routes.length_m: the window has no walk of {lengths_m[1]:.0f} m, "
            "which scenario 2 needs at 10/7 of this length; lower it, or raise map.size_m"
        )
    return found
