"""The predictors that every entry is compared with. They read only what is published."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pathskel.analysis.learn.ranking import top_pairs
from pathskel.analysis.learn.startup import start_tensorflow
from pathskel.analysis.learn.tasks.beams import Beams
from pathskel.analysis.learn.tasks.clues import Clues, Labelled, clues_of
from pathskel.analysis.learn.tasks.settings import for_beams
from pathskel.common.arrays import Floats
from pathskel.common.processes import mapping
from pathskel.common.progress import progress
from pathskel.dataset.benchmark.examples import as_columns
from pathskel.dataset.benchmark.folder import CityTasks
from pathskel.dataset.benchmark.predictions import TOP, as_table
from pathskel.dataset.benchmark.scores import gaps_of, is_near

NETWORKS = {
    "network": "A small network on the measurements and, unless held out, the site's usual beams",
    "network_position": "The same network, also told the reported position",
    "network_twin": "The same network, also told the position and the twin's skeleton",
}
_KEPT_SHARES = np.linspace(0, 1, 11)
_AT_ONCE = 8192
_STEPS_WORTH_PROCESSES = 2000


class _Baseline(NamedTuple):
    name: str
    about: str
    sweeps: float
    merit: Callable[[Clues], Floats]


class Contest(NamedTuple):
    """One task in one city. The baselines are trained there, or in the `others` if it has any."""

    tasks: CityTasks
    task: str
    others: Mapping[str, CityTasks] = {}


def add_baselines(
    contests: Sequence[Contest], when_idle: Callable[[], object] | None = None
) -> None:
    """Store the baselines' predictions. While others train, this process calls `when_idle`."""
    steps = sum(contest.tasks.facts["settings"]["steps"] for contest in contests)
    worth = steps > _STEPS_WORTH_PROCESSES and "tensorflow" not in sys.modules
    with mapping(_predict, contests, worth_processes=worth) as results:
        if when_idle:
            when_idle()
        with progress("Baselines of the tasks", len(contests)) as advance:
            for (tasks, task, others), predictions in zip(contests, results, strict=True):
                for name, table, facts in predictions:
                    tasks.put_baseline(task, bool(others), name, table, facts)
                tasks.save()
                advance(1)


def _predict(contest: Contest) -> list[tuple[str, pa.Table, dict[str, object]]]:
    tasks, task, others = contest
    holdout, at_once = bool(others), for_beams(_AT_ONCE, len(tasks.facts["beam_sine"]))
    seen = tasks.examples(task, "train").select(["site_id", "best_beam"])[: 0 if holdout else None]

    def labelled(split: str) -> Labelled | None:
        if holdout:
            return _labelled(tasks.of_others(task, split, others)[0], tasks, seen)
        return _labelled([tasks.examples(task, split)], tasks, seen)

    if (test := _labelled([tasks.tested(task, holdout)], tasks, seen)) is None:
        return []
    ids, found = tasks.tested(task, holdout)["example_id"].to_pylist(), []
    for name, about, sweeps, merit in _baselines(tasks, task, labelled):
        starts = range(0, len(ids), at_once)
        ranked = [top_pairs(merit(test[0][at : at + at_once]), max(TOP)) for at in starts]
        facts = {"about": about, "sweeps": sweeps}
        found.append((name, as_table(ids, np.concatenate(ranked)), facts))
    return found


def _labelled(tables: Sequence[pa.Table], tasks: CityTasks, seen: pa.Table) -> Labelled | None:
    """`seen` are the training examples of the same sites, whose labels may be used."""
    if not any(map(len, tables)):
        return None
    pa.default_memory_pool().release_unused()  # reading took several times what the tables hold
    columns = as_columns(pa.concat_tables(tables), tasks.facts["skeleton_size"])
    site_id, beam = seen["site_id"].to_numpy(), seen["best_beam"].to_numpy()
    sites = 1 + max(site_id.max(initial=0), columns["site_id"].max())
    counts = np.zeros((sites, len(tasks.facts["beam_sine"])), np.float32)
    np.add.at(counts, (site_id, beam), 1)
    usual = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    true_dbm = np.hstack([columns[name] for name in ("swept_dbm", "rsrp_dbm") if name in columns])
    clues = clues_of(columns, tasks.facts, usual[columns["site_id"]])
    return clues, true_dbm.reshape(len(clues), -1, counts.shape[1])


def _baselines(
    tasks: CityTasks, task: str, labelled: Callable[[str], Labelled | None]
) -> Iterator[_Baseline]:
    """The first is the one that all others' leads are over."""
    training, sweeps = labelled("train"), tasks.facts["tasks"][task]["sweeps"]
    if task == "spatial":
        yield _Baseline("best_measured", "The best of the measured beams", sweeps, _filtered)
    else:
        yield _Baseline("hold_last", "The best beam of the last sweep", 1, _filtered)
        if training:
            about = "The best beam of all the sweeps, under a filter tuned on the training split"
            yield _Baseline("best_measured", about, sweeps, _tuned_filter(*training))
    yield _Baseline("straight_line", "The beam toward the reported position", 0, _straight)
    if tasks.facts["twin"]:
        about = "The best beam on the twin's skeleton, or the straight line where that is empty"
        yield _Baseline("twin", about, 0, _twin_alone)
    if training and start_tensorflow():
        from pathskel.analysis.learn.tasks.network import train_ranker

        beams, params = Beams.from_json(tasks.facts["radio"]), tasks.facts["settings"]
        validation = labelled("validation") or training
        rank = train_ranker(training, validation, beams, params["steps"], params["seed"])
        for known, name in enumerate(list(NETWORKS)[: 3 if tasks.facts["twin"] else 2]):
            yield _Baseline(name, NETWORKS[name], sweeps, partial(rank, known=known))


def _filtered(clues: Clues, kept: float = 0.0) -> Floats:
    """The sweeps' weighted sum in dB, in which each counts `kept` times as much as the next."""
    weights = kept ** np.arange(clues.measured.shape[1])[::-1]
    return np.asarray(weights @ clues.measured)


def _tuned_filter(clues: Clues, true_dbm: Floats) -> Callable[[Clues], Floats]:
    def hits(kept: float) -> float:
        chosen = _filtered(clues, kept).argmax(axis=1)[:, None]
        return float(is_near(gaps_of(true_dbm[:, -1], chosen)).sum())

    return partial(_filtered, kept=max(_KEPT_SHARES.tolist(), key=hits))


def _straight(clues: Clues) -> Floats:
    return clues.lines[:, 0]


def _twin_alone(clues: Clues) -> Floats:
    return np.where(np.ptp(clues.twin, axis=1, keepdims=True) > 0, clues.twin, _straight(clues))
