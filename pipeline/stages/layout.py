"""The `layout` stage: sites, grid, street graph, routes and the map check."""

import json

import geopandas as gpd
import pyarrow.parquet as pq

from pathskel.common.atomic import replacing_file, replacing_folder, write_json
from pathskel.common.progress import say
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.layout.map_check import draw_map_check, map_check, notes
from pathskel.pipeline.layout.outdoors import Outdoors, outdoor_grid
from pathskel.pipeline.layout.own_routes import own_routes
from pathskel.pipeline.layout.own_sites import own_sites
from pathskel.pipeline.layout.plan import Layout, find_candidates, ground_network, scenarios
from pathskel.pipeline.layout.routes import served_route, split_routes
from pathskel.pipeline.layout.sites import choose_sites, with_tilts
from pathskel.pipeline.layout.tables import layout_tables
from pathskel.pipeline.workspace.city import City
from pathskel.pipeline.workspace.provenance import recorded
from pathskel.pipeline.workspace.used_inputs import UsedInputs, layout_checksums


@recorded("layout")
def run(city: City) -> None:
    """Lay out a city on its map."""
    about_map = json.loads((city.data("map") / "map.json").read_text(encoding="utf-8"))
    frame = Frame(about_map["crs"])
    buildings = gpd.read_parquet(city.data("materials") / "buildings.parquet")
    outdoors = Outdoors.around(buildings, about_map["size_m"], city.params.layout.point_height_m)
    remarks: list[str] = []
    used = UsedInputs(layout_checksums(city))
    layout = _lay_out(city, outdoors, frame, about_map["margin_m"], remarks, used)
    remarks += notes(layout)

    facts = map_check(layout, about_map["buildings"])
    grid = layout.grid
    about_layout = {
        "grid": {"size_m": outdoors.size_m, "spacing_m": grid.spacing_m, "columns": grid.columns},
        "route_spacing_m": layout.route_spacing_m,
        "check": facts,
        "notes": remarks,
    }
    for note in remarks:
        say(f"layout: {note}")
    trees_file = city.data("map") / "trees.parquet"  # a published map has it only if it was traced
    crowns = gpd.read_parquet(trees_file).geometry.to_list() if trees_file.is_file() else []
    with (
        replacing_file(city.results("map_check.png")) as picture,
        replacing_folder(city.data("layout")) as folder,
    ):
        for name, table in layout_tables(layout, frame).items():
            pq.write_table(table, folder / f"{name}.parquet", compression="zstd")
        write_json(folder / "layout.json", about_layout)
        used.save(folder)
        draw_map_check(picture, layout, crowns, city.name, about_map, facts)
    city.write_metrics("layout", facts)


def _lay_out(
    city: City,
    outdoors: Outdoors,
    frame: Frame,
    margin_m: float,
    remarks: list[str],
    used: UsedInputs,
) -> Layout:
    params, wanted = city.params.layout, city.params.layout.routes
    own = own_sites(city, outdoors, frame, margin_m, remarks)
    used.sites.extend(entry.model_dump(mode="json") for entry, _ in own)
    grid = outdoor_grid(outdoors, params.grid_spacing_m)
    choices_m = wanted.length_choices_m(outdoors.size_m)
    streets = gpd.read_parquet(city.data("map") / "streets.parquet")
    candidates = find_candidates(
        streets,
        outdoors,
        count=wanted.train + wanted.test,
        choices_m=choices_m,
        spacing_m=wanted.spacing_m,
        seed=wanted.seed,
    )
    sampler = candidates.sampler
    covered = ground_network(streets, candidates)
    chosen = choose_sites(outdoors, covered, params.sites.wall_count, params.sites.height_m)
    sites = with_tilts(chosen + [site for _, site in own], city.params.channel.tx_tilt_deg)
    routes = [
        *scenarios(candidates, sites, choices_m, wanted.seed),
        *split_routes(candidates.points_m, wanted.train, sites, outdoors),
        *(
            served_route(name, "user", points_m, sites, outdoors)
            for name, points_m in own_routes(city, sampler, frame, remarks, used.routes)
        ),
    ]
    return Layout(
        outdoors=outdoors,
        network=sampler.network,
        on_streets=candidates.on_streets,
        sites=sites,
        grid=grid,
        routes=routes,
        wanted_lengths_m=choices_m[0],
        route_spacing_m=wanted.spacing_m,
    )
