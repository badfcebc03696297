"""Print the tables of docs/radios.md from a finished workspace of realistic cities.

With --write, put them between the page's `table` comments instead. The city `helsinki` needs
`tracking.sweeps: true`. Exits with status 1 if, in any city, closed_loop misses one of its aims.

    python benchmarks/radio_tables.py WORKSPACE [--write]
"""

import json
import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from tracking_tables import DOCS, markdown, parse_arguments, title, write_tables

from pathskel.analysis.summary import percent
from pathskel.analysis.tracking.scoring.tradeoff import scored_at
from pathskel.analysis.tracking.study.findings import SCORE_COLUMNS, score_cells
from pathskel.analysis.tracking.study.sweeps import LABELS

BUDGET = 10
# The policies' constants were chosen on these cities' training routes.
DESIGNED_IN = ("helsinki", "stockholm")
COMPARED = (
    "closed_loop",
    "closed_loop_8",
    "local_search",
    "full_sweep",
    "nr_procedure",
    "kalman",
)


def worth_table(cities: dict[str, pd.DataFrame], results: Path) -> str:
    rows = []
    for city, table in cities.items():
        summary = json.loads((results / city / "tracking/summary.json").read_text(encoding="utf-8"))
        shares = [
            table["optimum_ratio"][name] for name in ("lookahead", "local_search", "closed_loop")
        ]
        rows.append(
            [
                title(city),
                percent(table["los_share"]["optimum"]),
                percent(table["outage_share"]["optimum"]),
                *map(percent, shares),
                summary["headline"]["Throughput that the database adds"],
                summary["headline"]["Throughput over NR's"],
            ]
        )
    header = [
        *("Window", "Steps in sight", "Outage of the optimum", "`lookahead`", "`local_search`"),
        *("`closed_loop`", "Throughput that the database adds", "Throughput over NR's"),
    ]
    return markdown(header, rows)


def rivals_table(cities: dict[str, pd.DataFrame]) -> str:
    rows = [
        [title(city), f"`{name}`", *score_cells(table.loc[name].to_dict(), digits=2)]
        for city, table in cities.items()
        for name in COMPARED
    ]
    return markdown(["Window", "Policy", *SCORE_COLUMNS], rows)


def sight_table(table: pd.DataFrame) -> str:
    rows = [
        [f"`{name}`", words, *score_cells(table.loc[name].to_dict(), sight)[:-2]]
        for name in ("optimum", "closed_loop", "nr_procedure", "every_point", "lookahead")
        for sight, words in (("_los", "Yes"), ("_nlos", "No"))
    ]
    return markdown(["Policy", "In sight", *SCORE_COLUMNS[:-2]], rows)


def imperfections_table(sweeps: pd.DataFrame) -> str:
    rows = [
        [LABELS[str(name)], *map(percent, group["optimum_ratio"])]
        for name, group in sweeps.groupby("value", sort=False)
    ]
    return markdown(["Imperfection", *(f"`{name}`" for name in sweeps["policy"].unique())], rows)


def misses(cities: dict[str, pd.DataFrame]) -> Iterator[str]:
    for city, table in cities.items():
        ours, sweep, nr = (
            table.loc[name] for name in ("closed_loop", "full_sweep", "nr_procedure")
        )
        aims = {
            "97% of the optimum": ours["optimum_ratio"] >= 0.97,
            "the full sweep's rate": ours["optimum_ratio"] >= sweep["optimum_ratio"],
            "12 pilots a step": ours["pilots_per_point"] <= 12,
            f"{BUDGET} updates": ours["updates_per_route"] <= BUDGET,
            "NR's throughput": ours["throughput_bps"] > nr["throughput_bps"],
            "NR's fifth percentile": ours["rate_p5_bps"] > nr["rate_p5_bps"],
        }
        yield from (f"{city}: closed_loop misses {aim}" for aim, met in aims.items() if not met)


def main() -> None:
    arguments = parse_arguments(__doc__)
    results = arguments.workspace / "results"
    if not (sweeps := results / "helsinki/tracking/sweeps.csv").is_file():
        sys.exit(f"{sweeps} does not exist; set tracking.sweeps for helsinki and run `dvc repro`")
    files = {file.parents[1].name: file for file in results.glob("*/tracking/tradeoff.csv")}
    names = sorted(files, key=lambda city: (city not in DESIGNED_IN, city))
    cities = {city: scored_at(pd.read_csv(files[city]), BUDGET) for city in names}
    tables = {
        "worth": worth_table(cities, results),
        "rivals": rivals_table(cities),
        "sight": sight_table(cities["helsinki"]),
        "imperfections": imperfections_table(pd.read_csv(sweeps)),
    }
    write_tables(tables, [DOCS / "radios.md"] if arguments.write else [])
    sys.exit("\n".join(misses(cities)) or None)


if __name__ == "__main__":
    main()
