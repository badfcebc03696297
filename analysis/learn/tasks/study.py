"""Making a city's tasks with their baselines, and holding each of several cities out in turn."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pathskel.analysis.learn.tasks.baselines import Contest, add_baselines
from pathskel.analysis.learn.tasks.beams import Beams
from pathskel.analysis.learn.tasks.examples import draw_tasks
from pathskel.analysis.learn.tasks.settings import PERIOD_S, SWEEPS, USUAL_BEAMS, TaskSettings
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.common.progress import say
from pathskel.dataset.benchmark.folder import TASKS_FORMAT, CityTasks
from pathskel.dataset.benchmark.holdout import say_left_out
from pathskel.dataset.benchmark.schema import TASKS
from pathskel.dataset.read.dataset import Dataset

# A network trained in one city can be used in another only if they agree in these.
_SHARED_FACTS = ("radio", "frequency_hz", "speed_m_per_s", "skeleton_size", "twin")


def make_tasks(
    folder: Path,
    dataset: Dataset,
    twin: Dataset | None,
    conditions: Conditions,
    settings: TaskSettings,
    made_from: Mapping[str, Any],
    when_idle: Callable[[], object] | None = None,
) -> CityTasks:
    """Write tasks/<city> under `folder`. `made_from` is recorded, to tell stale tasks by.

    `when_idle` is called while the baselines are trained.
    """
    beams = Beams.of(conditions.radio, settings.measurement_error_db)
    sweeps = {"spatial": len(beams.quarter) / len(beams.aims.sine), "temporal": SWEEPS}
    drawn = draw_tasks(dataset, twin, conditions, settings)
    facts = {
        "format_version": TASKS_FORMAT,
        "settings": asdict(settings),
        "made_from": made_from,
        "twin": twin is not None,
        "frequency_hz": dataset.frequency_hz,
        "skeleton_size": dataset.manifest["params"]["skeleton"]["size"],
        "period_s": PERIOD_S,
        "grid_spacing_m": dataset.grid.spacing_m,
        "speed_m_per_s": settings.speed_km_per_h / 3.6,
        **beams.describe(),
        "tasks": {
            task: {
                "sweeps": sweeps[task],
                "examples": {split: len(table) for split, table in made.tables.items()},
                "unheard_examples": made.unheard_examples,
                "unsampled_places": made.unsampled_places,
                "baselines": {},
                "holdout": {},
                "overlapping_examples": {},
            }
            for task, made in drawn.items()
        },
        "holdout_from": [],
        "checksums": {},
    }
    tasks = CityTasks(folder / "tasks" / dataset.manifest["city"], facts, dataset.folder)
    for task in TASKS:
        tables = drawn.pop(task).tables
        while tables:  # each is let go once it is stored, to leave the memory to the training
            tasks.put_examples(task, *tables.popitem())
    if (count := len(beams.aims.sine)) > 4 * USUAL_BEAMS:
        say(
            f"The tasks have {count:,} beams, so any networks take minutes to train; "
            "`learn.tasks.steps` sets how long."
        )
    add_baselines([Contest(tasks, task) for task in TASKS], when_idle)
    return tasks


def hold_out_in_turn(cities: Mapping[str, CityTasks]) -> None:
    """Give each city the predictions of baselines that were trained in the others alone."""
    contests = []
    for name, tasks in cities.items():
        others = {
            other.city: other
            for other in cities.values()
            if other is not tasks and all(other.facts[k] == tasks.facts[k] for k in _SHARED_FACTS)
        }
        if unlike := sorted(cities.keys() - others.keys() - {name}):
            say(f"The tasks of {name} and {', '.join(unlike)} differ in radio, speed or twin.")
        if others:
            tasks.facts["holdout_from"] = list(others)
            for task in TASKS:
                counts = (tasks.of_others(task, it, others)[1] for it in ("train", "validation"))
                left_out = sum(counts, Counter[str]())
                tasks.facts["tasks"][task]["overlapping_examples"] = dict(left_out)
                say_left_out(f"{task} rows that overlap {name}, which is held out", left_out)
                contests.append(Contest(tasks, task, others))
    if contests:
        say("Holding each city out in turn, and training the baselines in the others.")
        add_baselines(contests)
