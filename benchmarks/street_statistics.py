"""The channel statistics of eight districts at 28 GHz, pooled, beside the fits to measurements.

docs/validation.md says where the maps come from, under "The outside files".

    PATHSKEL_MAPS=folder/with/the/maps python benchmarks/street_statistics.py
"""

import argparse
import gc
import tempfile

import pandas as pd
from trace_cities import MAPS, map_center, map_file

from pathskel.dataset import ChannelStatistics, channel_statistics
from pathskel.dataset.describe.comparison import shown, tabulate, worded
from pathskel.pipeline import build_dataset

MAX_DISTANCE_M = 150
COLUMNS = {
    "Dark": "dark_share",
    "Close-in exponent": "exponent",
    "Shadowing σ (dB)": "shadowing_db",
    "Within 2σ of TR 38.901": "within_2_sigma_share",
    "Over 2σ too strong": "too_strong_share",
}


def city_statistics(name: str, profile: str) -> ChannelStatistics:
    with tempfile.TemporaryDirectory() as scratch:
        dataset = build_dataset(
            scratch, map_file=map_file(name), center=map_center(name), city=name, profile=profile
        )
        # Dr.Jit would compile this city's materials into the next one's kernels.
        gc.collect()
        return channel_statistics(dataset, max_distance_m=MAX_DISTANCE_M)


def pooled(cities: list[ChannelStatistics]) -> pd.DataFrame:
    links = pd.concat([city.links for city in cities], ignore_index=True)
    return tabulate(links, cities[0].frequency_hz, cities[0].gain_floor_db, with_references=True)


def print_table(heads: list[str], rows: list[list[str]]) -> None:
    print(f"| {' | '.join(heads)} |\n|---|{'--:|' * (len(heads) - 1)}")
    print("".join(f"| {' | '.join(row)} |\n" for row in rows))


def without_sight(label: str, tables: list[pd.DataFrame]) -> list[str]:
    def cell(name: str) -> str:
        return " → ".join(shown(name, table["dataset"]["nlos", name]) for table in tables)

    return [label, *map(cell, COLUMNS.values())]


def main() -> None:
    argparse.ArgumentParser(description="Pool the channel statistics of real cities.").parse_args()
    runs = {
        profile: {name: city_statistics(name, profile) for name in MAPS}
        for profile in ("paper", "realistic")
    }
    tables = {profile: pooled(list(cities.values())) for profile, cities in runs.items()}
    paper = worded(tables["paper"])
    for title, (heads, rows) in worded(tables["realistic"]).items():
        rows = [[*before[:2], *row[1:]] for before, row in zip(paper[title][1], rows, strict=True)]
        print_table([title, "Defaults", "Realistic", *heads[2:]], rows)
    rows = [without_sight(name, [runs[profile][name].table for profile in runs]) for name in MAPS]
    print_table(["District, without a line of sight", *COLUMNS], rows)


if __name__ == "__main__":
    main()
