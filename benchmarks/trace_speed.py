"""Time the whole `trace` stage beside stock Sionna, at its defaults and tuned, in one run.

The stage is a process of its own, start-up and writing included. Stock is timed on a sample of
the same links, with its import, scene loading and compilation left out.

    PATHSKEL_MAPS=folder/with/the/maps python benchmarks/trace_speed.py [--diffraction]
"""

import argparse
import json
import os
import shutil
import statistics
import sys
import time
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from ruamel.yaml import YAML
from trace_cities import MAPS, Site, prepared_city, run_pathskel, shuffled_sites

from pathskel.pipeline.workspace import City
from pathskel.raytrace.jobs.store import read_tiles
from pathskel.raytrace.solvers.agreement import found_in
from pathskel.raytrace.solvers.reference import DEFAULT_RAYS, ReferenceSolver
from pathskel.raytrace.solvers.types import TracedPaths, TraceSettings

TOP = 5
DEFAULT_POINTS_PER_CALL = 16
TUNED_RAYS = (5_000, 10_000, 20_000, 50_000, 100_000, 200_000, 500_000)
TUNED_POINTS_PER_CALL = (32, 128, 512)
# Past this, a call's fixed cost is negligible and its hash table overflows.
MOST_RAY_POINTS_PER_CALL = 16_000_000
COMPARED = "rank gain_db delay_s aod_azimuth_deg aod_zenith_deg aoa_azimuth_deg aoa_zenith_deg"


@dataclass(frozen=True)
class Timing:
    """A way to trace, its time, and the paths it gave from each site."""

    name: str
    s_per_link: float
    paths: list[TracedPaths]


def recall(due: Timing, found: Timing, links: int) -> float:
    """The share of the strongest paths of the sample in `due` that are in `found`."""
    hits = [
        found_in(paths, others)[(paths.rank < TOP) & (paths.point_index < links)]
        for paths, others in zip(due.paths, found.paths, strict=True)
    ]
    return float(np.concatenate(hits).mean())


def time_stock(
    city: City, sites: list[Site], settings: TraceSettings, rays: int, per_call: int, links: int
) -> Timing:
    """Trace the sample, filled up with other points to whole calls."""
    count = -(-links // per_call) * per_call
    solver = ReferenceSolver(city.data("scene"), settings, rays=rays, points_per_call=per_call)
    solver.trace(sites[0].site_m, sites[0].points_m[:per_call])
    began_s = time.perf_counter()
    paths = [solver.trace(site.site_m, site.points_m[:count]) for site in sites]
    s_per_link = (time.perf_counter() - began_s) / (count * len(sites))
    return Timing(f"{rays:,} rays, {per_call:,} points a call", s_per_link, paths)


def tune_stock(
    city: City, sites: list[Site], settings: TraceSettings, stock: Timing, links: int
) -> Timing:
    """The fastest setting that keeps the recall: the fewest rays, then the best size of call."""
    needed = 0.99 if settings.diffraction else 0.995
    for rays in TUNED_RAYS:
        passed = []
        for per_call in TUNED_POINTS_PER_CALL:
            if rays * per_call > MOST_RAY_POINTS_PER_CALL:
                break
            timing = time_stock(city, sites, settings, rays, per_call, links)
            share = recall(stock, timing, links)
            print(f"{timing.name}: {1e3 * timing.s_per_link:.1f} ms, {share:.1%}", file=sys.stderr)
            if share < needed:
                break
            passed.append(timing)
        if passed:
            return min(passed, key=lambda timing: timing.s_per_link)
    return stock


def time_stage(city: City, sites: list[Site], like: TracedPaths, links: int) -> Timing:
    """The median of three runs from nothing, after one that fills the JIT caches."""
    times_s = []
    for _ in range(4):
        for folder in (city.data("trace"), city.scratch("checkpoints")):
            shutil.rmtree(folder, ignore_errors=True)
        began_s = time.perf_counter()
        run_pathskel(city.root, "stage", "trace", city.name)
        times_s.append(time.perf_counter() - began_s)
    time_s = statistics.median(times_s[1:])
    count = json.loads((city.data("trace") / "trace.json").read_bytes())["counts"]["links"]

    names = COMPARED.split()
    tiles = (
        paths.select(["site_id", "point_id", *names]) for _, paths in read_tiles(city.data("trace"))
    )
    stored = pa.concat_tables(tiles).to_pandas()
    paths = []
    for site in sites:
        index = {point_id: index for index, point_id in enumerate(site.point_ids[:links])}
        rows = stored[(stored["site_id"] == site.site_id) & stored["point_id"].isin(index)]
        columns = {name: rows[name].to_numpy() for name in names}
        paths.append(replace(like, point_index=rows["point_id"].map(index).to_numpy(), **columns))
    return Timing(f"{count:,} links in {time_s:.1f} s", time_s / count, paths)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the trace stage beside stock Sionna.")
    parser.add_argument("--city", choices=list(MAPS), default="stockholm")
    parser.add_argument("--diffraction", action="store_true")
    parser.add_argument("--links", type=int, default=64, help="sampled for each site")
    options = parser.parse_args()

    with prepared_city(options.city) as city:
        yaml = YAML()
        params = yaml.load(city.root / "params.yaml")
        params["trace"]["diffraction"] = options.diffraction
        yaml.dump(params, city.root / "params.yaml")
        settings = TraceSettings(diffraction=options.diffraction, exact_diffraction=False)
        sites, links = shuffled_sites(city), options.links
        stock = time_stock(city, sites, settings, DEFAULT_RAYS, DEFAULT_POINTS_PER_CALL, links)
        tuned = tune_stock(city, sites, settings, stock, links)
        stage = time_stage(city, sites, stock.paths[0], links)

    print(
        f"{options.city}, depth {settings.max_depth}, diffraction "
        f"{'on' if options.diffraction else 'off'}, {os.cpu_count()} cores; "
        f"recall on {links * len(sites)} links\n\n"
        "| | Setting | ms per link | Times the stage's | Has of stock's top five "
        "| Has of the stage's top five |\n|---|---|--:|--:|--:|--:|"
    )
    for name, timing in {"Stock, defaults": stock, "Stock, tuned": tuned, "`trace`": stage}.items():
        print(
            f"| {name} | {timing.name} | {1e3 * timing.s_per_link:.3g} "
            f"| {timing.s_per_link / stage.s_per_link:,.0f} "
            f"| {recall(stock, timing, links):.1%} | {recall(stage, timing, links):.1%} |"
        )


if __name__ == "__main__":
    main()
