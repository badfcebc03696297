"""A city's benchmark tasks: making them from its params, and freezing them in a publication."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pathskel.analysis.learn.limits import check_beams
from pathskel.analysis.learn.tasks.settings import TaskSettings
from pathskel.analysis.learn.tasks.study import hold_out_in_turn, make_tasks
from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.dataset.benchmark.folder import TASKS_FORMAT, CityTasks, tasks_in
from pathskel.dataset.benchmark.tensorflow import INSTALL
from pathskel.dataset.read.dataset import Dataset
from pathskel.pipeline.params.conditions import conditions_from
from pathskel.pipeline.params.errors import arguments_from
from pathskel.pipeline.workspace.city import City
from pathskel.pipeline.workspace.twin import load_twin

_TRACKING_KEYS = {"seed", "position_error_m", "compass_error_deg", "twin"}


def make_city_tasks(
    city: City, dataset: Dataset, folder: Path, when_idle: Callable[[], object]
) -> CityTasks | None:
    """Write the tasks under `folder`, unless the city has the paper's radio. See `make_tasks`.

    A radio with too many beams for the stage is refused, with or without tasks.
    """
    conditions = conditions_from(city.params.channel, city.params.tracking)
    with arguments_from({"tx_antennas": "channel.tx_antennas"}):
        check_beams(conditions.radio)
    if not conditions.realistic:
        return None
    learn = city.params.learn
    settings = TaskSettings(**learn.tasks.model_dump(), max_places=learn.max_links, seed=learn.seed)
    made_from = _made_from(city, dataset)
    return make_tasks(folder, dataset, load_twin(city), conditions, settings, made_from, when_idle)


def current_tasks(city: City, dataset: Dataset) -> CityTasks | None:
    """The tasks that `learn` made, if any. Stale ones are an error."""
    if not conditions_from(city.params.channel, city.params.tracking).realistic:
        say(f"{city.name} has the paper's radio, and so no tasks; `--profile realistic` has them.")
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
