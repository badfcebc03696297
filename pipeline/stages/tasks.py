"""A city's benchmark tasks: making them from its params, and freezing them in a publication."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pathskel.analysis.learn.examples import write_examples
from pathskel.analysis.learn.settings import TaskSettings
from pathskel.analysis.learn.study import hold_out_in_turn
from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.dataset.benchmark.folder import TASKS_FORMAT, CityTasks, tasks_in
from pathskel.dataset.benchmark.tensorflow import INSTALL
from pathskel.dataset.read.dataset import Dataset
from pathskel.pipeline.params.conditions import conditions_from
from pathskel.pipeline.workspace.city import City

_TRACKING_KEYS = {"seed", "position_error_m", "compass_error_deg", "twin"}


def write_tasks(
    city: City, dataset: Dataset, twin: Dataset | None, folder: Path
) -> CityTasks | None:
    """Write the examples of the tasks under `folder`, if the city's study has them."""
    if city.params.tracking.study == "paper":
        return None
    conditions = conditions_from(city.params.channel, city.params.tracking)
    learn = city.params.learn
    settings = TaskSettings(**learn.tasks.model_dump(), max_places=learn.max_links, seed=learn.seed)
    return write_examples(folder, dataset, twin, conditions, settings, _made_from(city, dataset))


def current_tasks(city: City, dataset: Dataset) -> CityTasks | None:
    """The tasks that `learn` made, if any. Stale ones are an error."""
    if city.params.tracking.study == "paper":
        say(f"{city.name} has the paper's study, and so no tasks; `--profile realistic` has them.")
        return None
    remedy = f"run `dvc repro learn@{city.name}`"
    if (tasks := tasks_in(city.results("learn")).get(city.name)) is None:
        say(
            f"{city.name} is published without tasks, as none are made yet; to have them, {remedy}."
        )
        return None
    if tasks.facts["format_version"] != TASKS_FORMAT:
        raise PathskelError(
            f"{city.name}'s tasks are of an earlier pathskel, and leak their answers; {remedy}"
        )
    if tasks.facts["made_from"] != _made_from(city, dataset):
        raise PathskelError(f"{city.name}'s tasks are of an earlier dataset or params; {remedy}")
    return replace(tasks, dataset=dataset.folder)


def freeze_tasks(cities: Sequence[CityTasks], folder: Path) -> None:
    """Copy the tasks into a publication, and there hold each city out in turn."""
    by_name = sorted(cities, key=lambda tasks: tasks.city)
    copies = {tasks.city: tasks.copy_to(folder / "tasks" / tasks.city) for tasks in by_name}
    if len(cities) > 1:
        if find_spec("tensorflow") is None:
            say(f"TensorFlow is not installed, so held-out cities get no network; {INSTALL}.")
        hold_out_in_turn(copies)


def _made_from(city: City, dataset: Dataset) -> dict[str, Any]:
    """All that decides the tasks. A twin follows from the dataset and its own params."""
    wanted: dict[str, Any] = {
        "channel": True,
        "tracking": _TRACKING_KEYS,
        "learn": {"tasks", "max_links", "seed"},
    }
    return {
        "params": city.params.model_dump(mode="json", include=wanted),
        "dataset_checksums": dataset.manifest["checksums"],
    }
