"""A log's other columns: which tells the time, and which tell its runs and vehicles apart."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pathskel.common.arrays import Floats, Ints
from pathskel.common.wording import label
from pathskel.pipeline.geometry.polyline import norm
from pathskel.pipeline.inputs.lists.csv_table import bare, find_columns, named_column, words
from pathskel.pipeline.inputs.lists.route_times import seconds
from pathskel.pipeline.inputs.lists.track import Choices, Track, has_fix

Columns = Mapping[str, Sequence[str]]  # the cells under each head

_NUMBERED = "(name|label|id|fid|uuid|num|number|no|nr|idx|index)"
_TRAVELLER = (
    "route|run|trip|trajectory|traj|session|walk|drive|flight|vehicle|veh|car|bus|taxi|drone|uav|"
    "device|phone|imei|imsi|ue|user|person|pedestrian|agent"
)
_ROUTE = re.compile(rf"({_TRAVELLER}){_NUMBERED}?|(track|trace){_NUMBERED}")
# These may as well hold a cell's id, a street's name or a compass course.
_PERHAPS_ROUTE = re.compile(
    rf"(track|trace|path|line|leg|lap|seg|segment|trackseg|seq|sequence|test|rx|object|tag|file|log)"
    rf"{_NUMBERED}?|id|name|label"
)
_TIME = re.compile(
    r"(gps|utc|local|unix|log|sim|rx|ue|timestep|elapsed)?"
    r"(datetime|timestamp|time|epoch|utc|seconds|t|ts|zeit)"
    r"(utc|local|s|sec|seconds|ms|millis|us|ns|min)?"
)
_APART = 1.5  # a change of id means a new traveller if it moves this many long steps
_MORE_OFTEN = 0.3  # or if the clock fails to advance there this much more often than elsewhere


def useful_heads(header: Sequence[str], choices: Choices) -> list[str]:
    """The columns that `log_tracks` may need, so that a wide log's others are never stored."""
    return [*_time_heads(header, choices), *_dated(header), *_route_heads(header, choices)]


def log_tracks(log: Track, columns: Columns, choices: Choices, notes: list[str]) -> list[Track]:
    """Give a log its times, and split it into runs and vehicles. Raises ValueError."""
    log = replace(log, times_s=log_times_s(columns, choices, len(log.places), notes))
    fixed = has_fix(log.lat_lon)
    if not fixed.any():
        return [log]
    routes = np.zeros(len(fixed), np.int64)
    used: list[tuple[str, Ints, list[str]]] = []
    for head in _route_heads(list(columns), choices):
        ids, names = route_ids(columns[head])
        finer = pd.factorize(routes * (len(names) + 1) + ids)[0]
        count = len(np.unique(finer[fixed]))
        if count == len(np.unique(routes[fixed])):
            continue
        if choices.route_columns is None:
            if count == fixed.sum():  # a row's own number
                continue
            if not _ROUTE.fullmatch(bare(head)) and not _separates(log, routes, finer):
                continue
        _check_no_stray_blank(log, head, columns[head], ids)
        routes = finer
        used.append((head, ids, names))
    if not used:
        named = [head for head in columns if re.fullmatch(f"route{_NUMBERED}?", bare(head))]
        names = route_ids(columns[named[0]])[1] if named else []
        return [replace(log, name=names[0] if len(names) == 1 else None)]

    heads = " and ".join(f"`{head}`" for head, _, _ in used)
    notes.append(f"{routes.max() + 1:,} routes are told apart by {heads}.")
    # Where routes come in blocks of rows, a later block of the same name is a new start.
    changed = np.append(False, np.diff(routes) != 0)
    tracks = replace(log, resumed=log.resumed | (changed & (changed.mean() < 1 / 3))).split(routes)
    firsts = np.unique(routes, return_index=True)[1]
    return [
        replace(track, name=" ".join(_name(head, names[ids[row]]) for head, ids, names in used))
        for track, row in zip(tracks, firsts, strict=True)
    ]


def _time_heads(header: Sequence[str], choices: Choices) -> list[str]:
    if choices.time_column is not None:
        return [header[named_column(header, choices.time_column, "time_column")]]
    return [head for head in header if _TIME.fullmatch(bare(head))] or _dated(header)


def _dated(header: Sequence[str]) -> list[str]:
    return [header[index] for index in find_columns(header, ["date", "utc date", "gps date"])]


def _route_heads(header: Sequence[str], choices: Choices) -> list[str]:
    if choices.route_columns is not None:
        return [header[named_column(header, n, "route_column")] for n in choices.route_columns]
    sure = [head for head in header if _ROUTE.fullmatch(bare(head))]
    return sure + [h for h in header if h not in sure and _PERHAPS_ROUTE.fullmatch(bare(h))]


def log_times_s(columns: Columns, choices: Choices, count: int, notes: list[str]) -> Floats:
    """The time of each of `count` rows, from the first column that can be read; else NaN."""
    header = list(columns)
    dates = next((columns[head] for head in _dated(header)), None)
    heads = [head for head in _time_heads(header, choices) if any(columns[head])]
    for head in heads:
        if np.isfinite(times_s := seconds(columns[head], head, dates)).mean() >= 0.5:
            return times_s
    if heads:
        notes.append(f"the times in `{heads[0]}` cannot be read, so rows keep the file's order.")
    return np.full(count, np.nan)


def route_ids(cells: Sequence[str]) -> tuple[Ints, list[str]]:
    """Each row's place in the list of names, and that list."""
    which, distinct = pd.factorize(np.array(cells, object))
    names = np.array([label(cell) or "" for cell in distinct], object)
    # A merged cell is saved in its first row only.
    filled_from = np.maximum.accumulate(np.arange(len(which)) * (names != "")[which])
    ids, found = pd.factorize(names[which[filled_from]])
    return ids, list(found)


def _check_no_stray_blank(log: Track, head: str, cells: Sequence[str], ids: Ints) -> None:
    """Where travellers take turns, a row without a name need not belong to the one above."""
    blank = (np.array(cells, object) == "") & has_fix(log.lat_lon)
    if 0 < blank.mean() < 1 / 3 and np.count_nonzero(np.diff(ids)) > ids.max():
        raise ValueError(
            f"{log.place(int(blank.argmax()))}: `{head}` is empty, so the row belongs to no "
            "route; fill it in, or delete the row"
        )


def _separates(log: Track, routes: Ints, finer: Ints) -> bool:
    """Whether the routes `finer` are different travellers, and not stretches of the same way."""
    fixed = has_fix(log.lat_lon)
    log, routes, finer = log.rows(fixed), routes[fixed], finer[fixed]
    if (np.unique(finer, return_counts=True)[1] == 1).mean() >= 0.5:  # labels of waypoints
        return False

    def steps(groups: Ints) -> tuple[Floats, Floats, Ints]:
        order = np.argsort(groups, kind="stable")
        same = np.diff(groups[order]) == 0
        lengths = norm(np.diff(log.lat_lon[order], axis=0))
        stalls = ((np.diff(log.times_s[order]) <= 0) & (lengths > 0)).astype(float)
        return lengths[same], stalls[same], np.diff(finer[order])[same]

    lengths, stalls, change = steps(routes)
    own_lengths, own_stalls, _ = steps(finer)
    ordinary = np.quantile(own_lengths[own_lengths > 0], 0.9) if own_lengths.any() else np.inf
    return bool(
        np.median(lengths[change != 0]) > _APART * ordinary
        or stalls[change != 0].mean() > own_stalls.mean() + _MORE_OFTEN
    )


def _name(head: str, value: str) -> str:
    if (whole := value.removesuffix(".0")).isdigit() and not bare(head).startswith("route"):
        return f"{words(head)[0] if words(head) else 'route'} {whole}"
    return value
