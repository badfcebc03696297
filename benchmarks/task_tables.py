"""Print the tables of docs/tasks.md from a publication of several realistic cities.

With --write, put them between the page's `table` comments instead. Exits with status 1 if, in any
city, no spatial network reaches its aim, or no temporal one leads by more than its interval.

    python benchmarks/task_tables.py PUBLISHED_FOLDER [--write]
"""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from tracking_tables import DOCS, markdown, parse_arguments, title, write_tables

from pathskel.analysis.learn.measured import NETWORKS
from pathskel.common.intervals import ratio_interval
from pathskel.dataset import load_examples, score
from pathskel.dataset.benchmark.folder import tasks_in
from pathskel.dataset.benchmark.scores import gaps_of, is_near, percent

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests" / "support"))
import cheats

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


def cheats_in(folder: Path, city: str, measured_beams: list[int]) -> Iterator[pd.DataFrame]:
    """For each cheat and test example, whether it gains or loses on an honest entry."""
    read = partial(load_examples, folder, city=city)
    walks, devices = read("temporal", "test").columns, read("spatial", "test").columns
    held = walks["measured_dbm"].reshape(*walks["los"].shape, 4, -1)[:, -1].argmax(axis=1)
    honest = cheats.like_training_rows(devices, read("spatial", "train").columns)
    helped = honest + cheats.like_sweeps(devices, walks, measured_beams)
    for reads, rows, beam, rival in (
        ("The walks with the next ids", walks, cheats.along_ids(walks), held),
        ("The walks whose sweeps continue its own", walks, cheats.along_sweeps(walks), held),
        ("A map of all walks' sweeps", walks, cheats.across_walks(walks), held),
        ("A map of the spatial task's labels", walks, cheats.across_devices(walks, devices), held),
        ("The walks' sweeps", devices, helped.argmax(axis=1), honest.argmax(axis=1)),
    ):
        near = [is_near(gaps_of(rows["rsrp_dbm"], it[:, None]))[:, 0] for it in (beam, rival)]
        task = [f"{it:.1f} s" for it in rows["horizon_s"]] if rows is walks else "Spatial"
        found = {"reads": reads, "task": task, "city": city, "block": rows["block"]}
        yield pd.DataFrame(found | {"lead": np.subtract(*near)})


def cheats_leads(folder: Path) -> dict[tuple[str, str], tuple[float, float]]:
    """The lead and its interval over all cities, by what is read and by task or horizon."""
    cities = tasks_in(folder).items()
    rows = pd.concat(
        t for c, it in cities for t in cheats_in(folder, c, it.facts["measured_beams"])
    )
    leads = {}
    for key, own in rows.groupby(["reads", "task"], sort=False):
        blocks = own.groupby(["city", "block"])["lead"]
        leads[key] = ratio_interval(blocks.sum().to_numpy(), blocks.size().to_numpy())
    return leads


def cheats_table(leads: dict[tuple[str, str], tuple[float, float]]) -> str:
    entries, tasks = (list(dict.fromkeys(names)) for names in zip(*leads, strict=True))
    cells = {key: percent(*lead) for key, lead in leads.items()}
    rows = [[reads, *(cells.get((reads, task), "") for task in tasks)] for reads in entries]
    return markdown(["The entry reads", *tasks], rows)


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
        "cheats": cheats_table(cheats_leads(arguments.workspace)),
        "spatial": spatial_table(*(it[it["task"] == "spatial"] for it in (own, held_out))),
        "temporal": temporal_table(own[own["task"] == "temporal"]),
    }
    write_tables(tables, [DOCS / "tasks.md"] if arguments.write else [])
    sys.exit("\n".join(misses(own)) or None)


if __name__ == "__main__":
    main()
