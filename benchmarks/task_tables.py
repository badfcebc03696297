"""Print the tables of docs/tasks.md from a publication of several realistic cities.

With --write, put them between the page's `table` comments instead. Exits with status 1 if, in any
city, no spatial network reaches its aim, or no temporal one leads by more than its interval.

    python benchmarks/task_tables.py PUBLISHED_FOLDER [--write]
"""

import sys
from collections.abc import Iterator

import pandas as pd
from tracking_tables import DOCS, markdown, parse_arguments, title, write_tables

from pathskel.analysis.learn.tasks.baselines import NETWORKS
from pathskel.dataset import score
from pathskel.dataset.tasks.wording import percent

SPATIAL_AIM = 0.92
HOLDOUT_HEAD = "`network_twin`, trained in the other cities"


def cell(row: "pd.Series[float]", measure: str = "within_1db_share") -> str:
    return percent(row[measure], row[f"{measure}_ci95"])


def spatial_table(own: pd.DataFrame, held_out: pd.DataFrame) -> str:
    shown = ("best_measured", "twin", *NETWORKS)
    rows = []
    for city, table in own.groupby("city"):
        table = table.set_index("predictor")
        first = table.iloc[0]
        other = held_out.set_index(["city", "predictor"]).loc[city, "network_twin"]
        los = f"{100 * first['examples_los'] / first['examples']:.0f}"
        rows.append([title(city), los, *(cell(table.loc[name]) for name in shown), cell(other)])
    heads = ["City", "Line of sight (%)", *(f"`{name}`" for name in shown), HOLDOUT_HEAD]
    return markdown(heads, rows)


def temporal_table(own: pd.DataFrame) -> str:
    shown = ("best_measured", "twin", *NETWORKS)
    rows = []
    for (city, horizon_s), table in own.groupby(["city", "horizon_s"]):
        table = table.set_index("predictor")
        leads = (cell(table.loc[name], "within_1db_lead") for name in shown)
        rows.append([title(city), f"{horizon_s:g}", cell(table.loc["hold_last"]), *leads])
    heads = ["City", "Horizon (s)", "`hold_last`", *(f"Lead of `{name}`" for name in shown)]
    return markdown(heads, rows)


def misses(scores: pd.DataFrame) -> Iterator[str]:
    networks = scores[scores["predictor"].isin(NETWORKS)]
    for (city, task), table in networks.groupby(["city", "task"]):
        if task == "spatial":
            if table["within_1db_share"].max() < SPATIAL_AIM:
                yield f"{city}: no spatial network is within 1 dB on {SPATIAL_AIM:.0%} of the links"
            continue
        clear = table["within_1db_lead"] > table["within_1db_lead_ci95"]
        if not clear.groupby(table["predictor"]).all().any():
            yield f"{city}: no temporal network leads by more than its interval at every horizon"


def main() -> None:
    arguments = parse_arguments(__doc__)
    own, held_out = (score(arguments.workspace, holdout=holdout) for holdout in (False, True))
    tables = {
        "spatial": spatial_table(*(it[it["task"] == "spatial"] for it in (own, held_out))),
        "temporal": temporal_table(own[own["task"] == "temporal"]),
    }
    write_tables(tables, [DOCS / "tasks.md"] if arguments.write else [])
    sys.exit("\n".join(misses(own)) or None)


if __name__ == "__main__":
    main()
