"""Compare pathskel with phones at 3.6 GHz on the campus of Duke University.

docs/validation.md says where the log and its map come from, under "The outside files".

    PATHSKEL_MEASUREMENTS=folder/that/holds/duke_cbrs python benchmarks/duke.py [--output DIR]
"""

import argparse
import gc
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd
from trace_cities import EFFECTS, outside_file, with_effects

from pathskel.analysis import Comparison
from pathskel.pipeline import build_dataset, compare

LOG, MAP = "cells_A_to_D.csv", "pci_ABCD.osm"
MAST = {"lat": 35.999186, "lon": -78.939786, "height_m": 24}
AZIMUTHS_DEG = {"A": 212, "B": 212, "C": 30, "D": 30}
FLOOR_DBM = -140
OTHER_GUESSES = {
    "Heights a third lower": {"map": {"default_height_m": 10, "level_height_m": 2}},
    "Heights a third higher": {"map": {"default_height_m": 20, "level_height_m": 4}},
    "Another draw of the materials": {"materials": {"seed": 2}},
    "All brick": {"materials": {"glass_share": 0}},
}
"""What the map leaves open, guessed in other ways than by default."""


def compare_campus(
    files: Path,
    scratch: Path,
    effects: Iterable[str] = (),
    profile: str = "paper",
    guesses: dict[str, Any] | None = None,
) -> Comparison:
    """Trace the campus into `scratch`, and compare it with the log in the folder `files`."""
    dataset = build_dataset(
        scratch,
        map_file=files / MAP,
        center=(MAST["lat"], MAST["lon"]),
        size_m=488,
        city="duke",
        profile=profile,
        params=with_effects(
            effects,
            {
                "scene": {"frequency_hz": 3.6e9},
                "layout": {
                    "grid_spacing_m": 4,
                    "sites": {"count": 0, "placed": [MAST]},
                    "routes": {"train": 1, "test": 1},  # only the grid is compared
                },
                "trace": {"range_m": 350},  # to the window's corners
                **(guesses or {}),
            },
        ),
    )
    cells = {name: {"azimuth_deg": azimuth_deg} for name, azimuth_deg in AZIMUTHS_DEG.items()}
    return compare(dataset, files / LOG, cells=cells, floor_dbm=FLOOR_DBM)


def phone_scatter_db(bins: pd.DataFrame) -> tuple[float, int]:
    """One phone's own scatter, from the bins that both phones have, and how many those are.

    No model of the street can do better than this.
    """
    both = bins.pivot_table("measured_dbm", ["cell", "point_id"], "device").dropna()
    apart_db = both.iloc[:, 0] - both.iloc[:, 1]
    apart_db -= apart_db.groupby("cell").transform("mean")
    return float(((apart_db**2).mean() / 2) ** 0.5), len(both)


def print_row(title: str, comparison: Comparison, model: str) -> None:
    both, los, nlos = (comparison.scores.loc[sight, model] for sight in ("all", "los", "nlos"))
    cells = [
        f"**{both['rmse_db']:.1f}**",
        f"{both['floored_rmse_db']:.1f}",
        f"{both['correlation']:.2f}",
        *(f"{it['rmse_db']:.1f} and {it['bias_db']:+.1f}" for it in (los, nlos)),
        f"{both['dark_bins']:.0f}",
    ]
    print(f"| {title} | {' | '.join(cells).replace('-', '−')} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Compare pathskel with phones at Duke.")
    parser.add_argument(
        "--output", type=Path, help="a folder for the realistic profile's figures and tables"
    )
    options = parser.parse_args()
    for name in (LOG, MAP):
        files = outside_file("PATHSKEL_MEASUREMENTS", f"duke_cbrs/{name}").parent

    with tempfile.TemporaryDirectory() as scratch:

        @cache
        def run(*effects: str, profile: str = "paper", guess: str = "") -> Comparison:
            # Dr.Jit would compile the last scene's materials into the next one's kernels.
            gc.collect()
            folder = Path(tempfile.mkdtemp(dir=scratch))
            return compare_campus(files, folder, effects, profile, OTHER_GUESSES.get(guess))

        def rmse_db(effects: Iterable[str]) -> float:
            return float(run(*effects).scores.loc[("all", "dataset"), "rmse_db"])

        first, names = run(), list(EFFECTS)
        results = {"The defaults": first, "The realistic profile": run(profile="realistic")}
        if options.output:
            results["The realistic profile"].save(options.output)
        guessed = {guess: run(profile="realistic", guess=guess) for guess in OTHER_GUESSES}
        shares = []
        for index, name in enumerate(names):
            before_db, after_db = rmse_db(names[:index]), rmse_db(names[: index + 1])
            share = (before_db - after_db) / (rmse_db(()) - rmse_db(names))
            shares.append(f"| {name} | {after_db:.2f} | {share:.0%} |")
    print(
        "| Model | RMSE (dB) | Floored RMSE (dB) | Correlation | RMSE and bias with a line of "
        "sight (dB) | RMSE and bias without (dB) | Dark bins |\n|---|--:|--:|--:|--:|--:|--:|"
    )
    for title, comparison in results.items():
        print_row(title, comparison, "dataset")
    print_row(
        f"Log-distance, with a fitted exponent of {first.exponent:.1f}", first, "log_distance"
    )
    print("\n| Effect | RMSE with it and those above (dB) | Share of the gain |\n|---|--:|--:|")
    print("\n".join(shares).replace("-", "−"))
    print("\nThe realistic profile, with other guesses:")
    for title, comparison in guessed.items():
        print_row(f"{title}, {comparison.bins['los'].mean():.0%} in sight", comparison, "dataset")
    print(f"\n{first.bins['samples'].sum():,} samples in {len(first.bins):,} bins; {first.unused}")
    print(
        "One phone's scatter is {:.1f} dB, in {:,} shared bins.".format(
            *phone_scatter_db(first.bins)
        )
    )


if __name__ == "__main__":
    main()
