"""Measure what diffraction changes in a city's links and skeletons, and what it costs.

docs/validation.md says where the maps come from, under "The outside files".

    PATHSKEL_MAPS=folder/with/the/maps python benchmarks/diffraction.py [CITY ...]
"""

import argparse
import time

import numpy as np
import pandas as pd
import pyarrow as pa
from trace_cities import MAPS, prepared_city, shuffled_sites

from pathskel.dataset.skeleton import select_skeletons
from pathskel.pipeline.workspace.city import City
from pathskel.raytrace.fields.interface import DIFFRACTION, TraceSettings
from pathskel.raytrace.solvers.open import open_solver

TOP = 5
LINK = ["site_id", "point_id"]


def trace_city(city: City, settings: TraceSettings) -> tuple[pd.DataFrame, pd.Series, float]:
    """All paths, whether each link has a line of sight, and the solver's processor time."""
    solver = open_solver(city.data("scene"), settings)
    sites = shuffled_sites(city)
    solver.trace(sites[0].site_m, sites[0].points_m[:100])
    tables, los, time_s = [], {}, 0.0
    for site in sites:
        began_s = time.process_time()
        paths = solver.trace(site.site_m, site.points_m)
        time_s += time.process_time() - began_s
        names = ("rank", "gain_db", "delay_s", "aod_azimuth_deg", "aoa_azimuth_deg")
        table = pa.table({"point_id": paths.point_index} | {n: getattr(paths, n) for n in names})
        rule = city.params.skeleton
        chosen = select_skeletons(table, size=rule.size, min_separation_deg=rule.min_separation_deg)
        diffracted = (paths.interactions == DIFFRACTION).any(axis=1)
        columns = {"site_id": site.site_id, "in_skeleton": chosen, "diffracted": diffracted}
        tables.append(table.to_pandas().assign(**columns))
        los[site.site_id] = pd.Series(paths.los)
    return pd.concat(tables), pd.concat(los, names=LINK), time_s


def measure(city: City) -> dict[str, str]:
    """The rows of the table."""
    plain, los, plain_s = trace_city(city, TraceSettings())
    bent, _, bent_s = trace_city(city, TraceSettings(diffraction=True))

    def per_link(paths: pd.DataFrame, column: str, missing: float) -> pd.Series:
        return paths.groupby(LINK)[column].max().reindex(los.index, fill_value=missing)

    before_db, after_db = (per_link(paths, "gain_db", -np.inf) for paths in (plain, bent))
    changed = per_link(bent[bent["in_skeleton"]], "diffracted", False)
    leads = per_link(bent[bent["rank"] == 0], "diffracted", False)
    top = bent[bent["rank"] < TOP]
    return {
        "Links": f"{len(los):,}",
        "Links without a line of sight": f"{(~los).mean():.0%}",
        "Links without any path, off → on": (
            f"{np.isinf(before_db).mean():.1%} → {np.isinf(after_db).mean():.1%}"
        ),
        "Skeletons with a diffracted path": f"{changed.mean():.0%}",
        "Links whose strongest path is diffracted": f"{leads.mean():.1%}",
        "Links whose strongest path gains over 3 dB": f"{(after_db > before_db + 3).mean():.1%}",
        "The same, among links that end up above -130 dB": (
            f"{(after_db > before_db + 3)[after_db > -130].mean():.1%}"
        ),
        "Solver's processor time, off → on": f"{plain_s:.1f} → {bent_s:.1f} s",
        "Top-five paths that are diffracted": f"{top['diffracted'].mean():.1%}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description="Measure what diffraction changes.")
    parser.add_argument("cities", nargs="*", metavar="CITY", help=f"of {', '.join(MAPS)}")
    names = parser.parse_args().cities or ["helsinki", "stockholm"]
    if unknown := set(names) - set(MAPS):
        parser.error(f"no city {', '.join(sorted(unknown))}; choose from {', '.join(MAPS)}")
    columns = []
    for name in names:
        with prepared_city(name) as city:
            columns.append(measure(city))
    print(f"| Measure | {' | '.join(names)} |\n|---|{'--:|' * len(names)}")
    for row in columns[0]:
        print(f"| {row} | {' | '.join(column[row] for column in columns)} |")


if __name__ == "__main__":
    main()
