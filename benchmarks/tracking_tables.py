"""Print the tables of docs/policies.md and docs/paper.md from a finished workspace.

With --write, put them between the pages' `table` comments instead. The workspace needs the city
`stockholm`, with `tracking.sweeps: true` for the table of other conditions. Exits with status 1 if,
in any city, lookahead misses 99% of the rate with 25 updates, or fails to beat a rival up to that
budget. docs/policies.md says, under "Results", where the maps come from.

    python benchmarks/tracking_tables.py WORKSPACE [--write]
"""

import argparse
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from pathskel.analysis.summary import percent
from pathskel.analysis.tracking.scoring.scores import costs_at
from pathskel.analysis.tracking.scoring.tradeoff import rate_at, scored_at, updates_to_keep
from pathskel.analysis.tracking.study.findings import KEPT_RATE, RIVALS, budgets_won
from pathskel.analysis.tracking.study.registry import MAIN_CURVES
from pathskel.analysis.tracking.study.score_figures import CONDITION_LABELS
from pathskel.dataset import load

DOCS = Path(__file__).parents[1] / "docs"
PAPER_CITY = "stockholm"
BUDGET = 25
# Lookahead's constants were chosen on these cities' training routes. Only they get the long tables.
DETAILED = ("helsinki", "munich", PAPER_CITY)
Row = Sequence[object]


def markdown(header: Row, rows: Iterable[Row]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def write_tables(tables: dict[str, str], pages: Sequence[Path]) -> None:
    """Put each table between its comments in the pages. Without any page, print them."""
    for page in pages:
        text = page.read_text(encoding="utf-8")
        for name, table in tables.items():
            block = rf"(?s)(?<=<!-- table: {name} -->\n).*?(?=<!-- end of table -->)"
            text = re.sub(block, f"\n{table}\n\n", text, count=1)
        page.write_text(text, encoding="utf-8")
    if not pages:
        print(*(f"{name}\n\n{table}\n" for name, table in tables.items()), sep="\n")


def kept(row: "pd.Series[float]") -> str:
    return f"{percent(row['rate_ratio'], row['rate_ratio_ci95'])} ({row['updates_per_route']:.1f})"


def verdict(holds: bool, partly: bool = False) -> str:
    return "holds" if holds else "partly" if partly else "no"


def factor_verdict(factor: float, holds: float = 2, partly: float = 5) -> str:
    """For a figure of ours that is `factor` times the paper's, which may be above or below 1."""
    return verdict(1 / holds <= factor <= holds, 1 / partly <= factor <= partly)


def rate_verdict(rate_ratio: float) -> str:
    """Whether a rate is near optimal."""
    return verdict(rate_ratio >= KEPT_RATE, rate_ratio >= 0.95)


def listed(values: Iterable[float]) -> str:
    return " and ".join(f"{value:g}" for value in values)


def title(city: str) -> str:
    return city.replace("_", " ").title()


def needs_table(cities: dict[str, pd.DataFrame], workspace: Path) -> str:
    policies, rows = (*MAIN_CURVES, "skeleton_distance_database"), []
    for city in sorted(cities, key=lambda city: city not in DETAILED):
        manifest = load(workspace / "data" / city / "dataset").manifest
        counts = (updates_to_keep(cities[city], policy, KEPT_RATE) for policy in policies)
        rows.append(
            [title(city), ", ".join(map(str, manifest["map"]["center"]))]
            + [f"{count:.1f}" if count else "not reached" for count in counts]
        )
    header = ["Window", "Latitude, longitude", *(f"`{policy}`" for policy in policies)]
    return markdown(header, rows)


def policy_tables(cities: dict[str, pd.DataFrame], paper: Path) -> dict[str, str]:
    budgets = [
        [
            title(name),
            f"{budget:g}",
            *(kept(scored_at(table, budget).loc[at]) for at in MAIN_CURVES),
        ]
        for name, table in cities.items()
        for budget in (4, 6, 8, 10, 14, 20, 25, 50)
    ]
    at_budget = [scored_at(table, BUDGET) for table in cities.values()]
    in_paper_city = scored_at(cities[PAPER_CITY], BUDGET)
    everyone = [
        [
            f"`{policy}`",
            *(kept(rows.loc[policy]) for rows in at_budget),
            *(percent(in_paper_city.loc[policy, name]) for name in ("drop_share", "optimum_ratio")),
        ]
        for policy in at_budget[0].index
    ]
    scales = {"pilots": 1, "signalling_bits": 1, "latency_s": 1e3, "energy_j": 1e3}
    costs = [
        [
            f"`{policy}`",
            *(f"{row[name] * scale:.3g}" for name, scale in scales.items()),
            f"{row['throughput_bps'] / 1e9:.2f}",
        ]
        for policy, row in efficiency_at(paper, BUDGET).iterrows()
        if not str(policy).startswith(
            ("skeleton_distance_", "every_point_", "hindsight", "closed_loop_")
        )
    ]
    units = [
        "Pilots per point",
        "Signalling per point (bit)",
        "Air time per point (ms)",
        "Energy per point (mJ)",
        "Throughput (Gbit/s)",
    ]
    tables = {
        "budgets": markdown(
            ["City", "Budget of updates", *(f"`{name}`" for name in MAIN_CURVES)], budgets
        ),
        "everyone": markdown(
            [
                "Policy",
                *(f"Rate (updates) in {title(name)}" for name in cities),
                "Points with a drop in Stockholm",
                "Share of the optimum there",
            ],
            everyone,
        ),
        "costs": markdown(["Policy", *units], costs),
    }
    if (file := paper / "tracking/sweeps.csv").exists():
        sweeps = pd.read_csv(file).query("budget == @BUDGET")
        rows = [
            [
                CONDITION_LABELS[str(sweep)],
                value,
                f"{(group['rate_bps'] / group['rate_ratio']).mean() / 1e9:.2f}",
            ]
            + [percent(ratio) for ratio in group["rate_ratio"]]
            for (sweep, value), group in sweeps.groupby(["sweep", "value"], sort=False)
        ]
        swept = [f"`{policy}`" for policy in sweeps["policy"].unique()]
        tables["sweeps"] = markdown(
            ["Condition", "Value", "Rate of `every_point` (Gbit/s)", *swept], rows
        )
    return tables


def efficiency_at(results: Path, budget: int) -> pd.DataFrame:
    return costs_at(pd.read_csv(results / "tracking/efficiency.csv"), budget)


def scenario_claims(results: Path) -> Iterator[Row]:
    totals = pd.read_csv(results / "tracking/scenarios.csv").set_index("policy")
    steps = pd.read_csv(results / "tracking/scenario_steps.csv")
    for number, most, metres, thresholds in ((1, 50, 3, [0.42]), (2, 52, 4, [0.7, 1])):
        rows = totals[totals["scenario"] == f"scenario_{number}"].to_dict("index")
        ours, fixed = rows["skeleton_distance"], rows["fixed_distance"]
        fitted = rows["skeleton_distance_fitted"]
        yield (
            f"Scenario {number}: Algorithm 1 is near optimal with {most} updates",
            f"{percent(ours['rate_ratio'])} with {ours['updates']}; with T fitted to the route, "
            f"{percent(fitted['rate_ratio'])} with {fitted['updates']}. Updating every {metres} m "
            f"keeps {percent(fixed['rate_ratio'])} with {fixed['updates']}",
            rate_verdict(fitted["rate_ratio"]),
        )
        normalised, literal = (
            [float(at) for at in re.findall(r":(\S+)", rows[name]["settings"])]
            for name in ("skeleton_distance", "skeleton_distance_literal")
        )
        # A site without training routes has no threshold of its own, and shares the other's.
        factors = np.resize(normalised, len(thresholds)) / thresholds
        factor = factors.min() if factors.min() * factors.max() < 1 else factors.max()  # the worse
        yield (
            f"Scenario {number}: T* is {listed(thresholds)}, if the distance is normalised",
            f"{listed(normalised)}. With the distance as printed, {listed(literal)}",
            # Useful thresholds span only 0.1 to 1.4, so a factor of 5 would admit nearly any.
            factor_verdict(factor, holds=1.25, partly=2),
        )
        yield (
            f"Scenario {number}: Diff-NR follows the first benchmark's under Algorithm 1, but "
            f"fluctuates with updates every {metres} m",
            f"Mean gap to the benchmark's Diff-NR: {ours['diff_nr_gap']:.3f} against "
            f"{fixed['diff_nr_gap']:.3f}. Drops: {percent(ours['drop_share'])} against "
            f"{percent(fixed['drop_share'])} of the points",
            verdict(
                ours["diff_nr_gap"] < fixed["diff_nr_gap"] / 2 and fixed["drop_share"] > 0,
                ours["diff_nr_gap"] < fixed["diff_nr_gap"],
            ),
        )
    second = steps[steps["scenario"] == "scenario_2"]
    rates = second.pivot(index="step", columns="policy", values="rate_bps")
    worst = (rates["every_point"] / rates["fixed_distance"]).max()
    yield (
        "Scenario 2: updates every 4 m cut the rate by up to 10 times",
        f"By up to {worst:.1f} times",
        factor_verdict(min(worst / 10, 1)),
    )
    best = second[second["policy"] == "every_point"]
    before, after = best.groupby("site_id", sort=False)["diff_nr"].std()
    yield (
        "Scenario 2: the rate fluctuates less after the handover",
        f"Standard deviation of Diff-NR: {before:.2f} before, {after:.2f} after. This depends on "
        "the route",
        verdict(after < 0.8 * before, after < before),
    )


def method_claims(results: Path, tradeoff: pd.DataFrame) -> Iterator[Row]:
    at_50 = scored_at(tradeoff, 50)
    claim = "Algorithm 1 is near optimal with 50 updates"
    for policy, words in (
        ("skeleton_distance", f"{claim}, if the site looks up the new point's exact skeleton"),
        ("skeleton_distance_database", f"{claim}, if it looks up the 2 m grid's skeleton"),
        ("skeleton_distance_pilots", f"{claim}, if it estimates the skeleton from pilots"),
        ("skeleton_distance_literal", f"{claim}, with the distance not normalised, as printed"),
        ("fixed_distance", "Not claimed: updating at a fixed distance is near optimal too"),
    ):
        row = at_50.loc[policy]
        yield words, kept(row), rate_verdict(float(at_50["rate_ratio"][policy]))
    curve = tradeoff.query("policy == 'skeleton_distance' and split == 'test'")
    fixed = rate_at(tradeoff, "fixed_distance", curve["updates_per_route"])
    ahead, behind = (
        curve["budget"][side] for side in (curve["rate_ratio"] > fixed, curve["rate_ratio"] < fixed)
    )
    yield (
        "The skeleton distance is a better trigger than the distance walked",
        f"At equal updates, better at budgets {', '.join(f'{at:g}' for at in ahead) or 'none'}; "
        f"worse at {', '.join(f'{at:g}' for at in behind) or 'none'}",
        verdict(behind.empty and not ahead.empty, not ahead.empty),
    )
    pairs = pd.read_csv(results / "tracking/pairs.csv").groupby("kind")["distance"].first()
    medians = json.loads((results / "tracking/summary.json").read_text(encoding="utf-8"))[
        "median_skeleton_distance"
    ]
    found = pairs["close"] > 1, pairs["distant"] < 0.42  # the paper's highest and lowest T*
    yield (
        "Points 5 m apart can have unlike skeletons, and points 15 m apart like ones",
        f"Distances of {pairs['close']:.3g} and {pairs['distant']:.2f} in the pairs shown; the "
        f"medians are {medians['close']:.2f} and {medians['distant']:.2f}",
        verdict(all(found), any(found)),
    )
    costs = efficiency_at(results, 50).to_dict("index")
    for rival, name in (
        ("exhaustive_every_point", "an exhaustive sweep at every point"),
        ("every_point", "sending every point's skeleton"),
    ):
        ratio = {key: costs["skeleton_distance"][key] / costs[rival][key] for key in _COSTS}
        better = [at > 1 if key == "throughput_bps" else at < 1 for key, at in ratio.items()]
        yield (
            f"Less signalling, latency and energy, and more throughput, than {name}",
            "Algorithm 1 has "
            + ", ".join(f"{ratio[key]:.3f} × the {_COSTS[key]}" for key in ratio),
            verdict(all(better), any(better)),
        )


_COSTS = {
    "pilots": "pilots",
    "signalling_bits": "signalling",
    "latency_s": "latency and energy",
    "throughput_bps": "throughput",
}


def overhead_claims(results: Path) -> Iterator[Row]:
    users = pd.read_csv(results / "overhead/users.csv").set_index("users")
    mean, deviation = users["requests_per_min_mean"], users["requests_per_min_std"]
    summary = json.loads((results / "overhead/summary.json").read_text(encoding="utf-8"))
    rx1 = summary["requests_per_min_rx1"]
    yield (
        "Among 100 users, the pedestrian Rx1 gets C ≈ 2 requests, in a window that is not stated",
        f"{rx1:.1f} a minute" + (f", which is 2 in {120 / rx1:.0f} s" if rx1 else ""),
        factor_verdict(rx1 / 2),
    )
    slopes = np.diff(np.log(mean)) / np.diff(np.log(mean.index))
    yield (
        "C is inversely proportional to the number of users N",
        f"C falls as N^{slopes[0]:.2f} from {mean.index[0]} to {mean.index[1]} users, and as "
        f"N^{slopes[-1]:.2f} from {mean.index[-2]:,} to {mean.index[-1]:,}",
        verdict(bool((np.abs(slopes + 1) < 0.15).all()), abs(slopes[-1] + 1) < 0.15),
    )
    yield (
        "The mean and the deviation of C fall as users are added",
        "; ".join(
            f"{mean[count]:.1f} ± {deviation[count]:.1f} a minute with {count:,} users"
            for count in mean.index[[0, len(mean) // 2, -1]]
        ),
        verdict(mean.is_monotonic_decreasing and deviation.is_monotonic_decreasing),
    )
    yield (
        "The overhead is almost negligible in a crowd",
        f"Each user gets {mean[100]:.1f} requests a minute among 100, and {mean.iloc[-1]:.1f} "
        f"among {mean.index[-1]:,}. All together get {100 * mean[100]:,.0f} and "
        f"{mean.index[-1] * mean.iloc[-1]:,.0f}",
        verdict(mean[100] <= 2, mean.iloc[-1] <= 2),
    )
    loop = pd.read_csv(results / "overhead/loop.csv").query(
        "policy == 'skeleton_distance_database'"
    )
    complete = loop.loc[loop["users"].isna(), "rate_ratio"].iloc[0]
    crowds = loop[loop["aging_s"] == 120].set_index("users")["rate_ratio"]
    yield (
        "Assumed, not tested: the database that users keep serves tracking as a complete one does",
        f"Among parked vans, Algorithm 1 keeps {percent(complete)} on a complete one; "
        + ", ".join(f"{percent(ratio)} with {count:,.0f} users" for count, ratio in crowds.items()),
        verdict(crowds[100] >= complete - 0.005, crowds.max() >= complete - 0.01),
    )


def misses(cities: dict[str, pd.DataFrame]) -> Iterator[str]:
    for city, table in cities.items():
        ours = table.query("policy == 'lookahead' and split == 'test' and budget <= @BUDGET")
        if ours.query("updates_per_route <= @BUDGET and rate_ratio >= @KEPT_RATE").empty:
            yield f"{city}: lookahead does not keep 99% with {BUDGET} updates"
        won, compared = budgets_won(table)
        behind = ours["budget"].isin(set(compared) - set(won))
        for rival in RIVALS:  # also at equal updates, since test routes may pass the budget
            behind |= ours["rate_ratio"] <= rate_at(table, rival, ours["updates_per_route"])
        if behind.any():
            yield f"{city}: lookahead is behind at budgets {ours['budget'][behind].tolist()}"


def parse_arguments(description: str) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("workspace", type=Path)
    parser.add_argument("--write", action="store_true", help="rewrite the tables in docs/")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments(__doc__)
    paper = arguments.workspace / "results" / PAPER_CITY
    for needed in (paper / "tracking", paper / "overhead"):
        if not needed.is_dir():
            sys.exit(f"{needed} does not exist; add the city {PAPER_CITY} and run `dvc repro`")
    files = sorted(arguments.workspace.glob("results/*/tracking/tradeoff.csv"))
    cities = {file.parents[1].name: pd.read_csv(file) for file in files}
    header = ["The paper's claim", "Our result", "Verdict"]
    detailed = {name: table for name, table in cities.items() if name in DETAILED}
    tables = policy_tables(detailed, paper) | {
        "needs": needs_table(cities, arguments.workspace),
        "scenario claims": markdown(header, scenario_claims(paper)),
        "method claims": markdown(header, method_claims(paper, cities[PAPER_CITY])),
        "overhead claims": markdown(header, overhead_claims(paper)),
    }
    write_tables(tables, [DOCS / "policies.md", DOCS / "paper.md"] if arguments.write else [])
    if "sweeps" not in tables:
        print("No sweeps.csv: the table of other conditions is not renewed.", file=sys.stderr)
    sys.exit("\n".join(misses(cities)) or None)


if __name__ == "__main__":
    main()
