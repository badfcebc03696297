"""Which legs of a track nobody travelled. A leg joins one position to the next."""

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.pipeline.city.layout.polyline import along_m, norm

_NOISE_M = 25.0  # a receiver's error explains a shorter leg
_FASTEST_M_S = 120.0  # above any train in service
_HARDEST_M_S2 = 100.0  # an acceleration of ten times gravity's
_SPRINT_M_S = 10.0  # a walker may reach this at once
_SHORTEST_S = 0.5  # loggers stamp a position when they write it, which may be this late
_SUDDEN = 5.0  # times the legs before and after
_NEIGHBOURS = 5  # legs on each side that show what is ordinary
_SPARSEST_S = 300.0  # times that are farther apart as a rule say nothing about speed
_PAUSE_S = 30.0
_GAP = 1.5  # a break in the recording matters if it spans this many ordinary legs
_EVEN = 3.0  # in a recording, nine legs in ten are shorter than this many times the median
_EVEN_FROM_LEGS = 10
_FAR_M, _FAR = 1000.0, 20.0  # a leg this long, and this many times its neighbours, is a typo
_AHEAD, _BACK = 0.85, -0.8  # cosines of a slight turn and of a turn back
_TURNS_BACK, _WITHIN_LEGS = 4, 8  # a zigzag
_SIDE_BY_SIDE_M = 2.5  # two travellers are at least this far apart
_AS_A_RULE = 0.9
_NOISY = 1.1  # times the smoothed length; rounding a few corners takes off less


def durations_s(times_s: Floats) -> Floats | None:
    """How long each leg took, given rising times; None if they cannot tell."""
    ticks_s, first, count = np.unique(times_s, return_index=True, return_counts=True)
    if not np.isfinite(times_s).all() or len(ticks_s) < 2:
        return None
    # A clock may tick more slowly than positions come, which then share the tick evenly.
    spans_s = np.diff(ticks_s)
    spans_s = np.minimum(np.append(spans_s, np.inf), np.quantile(spans_s, 0.5, method="lower"))
    rank = np.arange(len(times_s)) - np.repeat(first, count)
    legs_s = np.diff(times_s + rank * np.repeat(spans_s / count, count))
    return legs_s if np.quantile(legs_s, 0.5, method="lower") <= _SPARSEST_S else None


def gaps(line_m: Floats, legs_s: Floats | None, resumed: Bools) -> Bools:
    """The legs over which the recording stopped while the traveller went on."""
    lengths_m = norm(np.diff(line_m, axis=0))
    paused = resumed[1:]
    if legs_s is not None:
        ordinary_s = float(np.quantile(legs_s, 0.5, method="lower"))
        paused = paused | (legs_s > max(_PAUSE_S, _SUDDEN * ordinary_s))
    return np.asarray(paused & (lengths_m > np.maximum(_NOISE_M, _GAP * _ordinary(lengths_m))))


def too_fast(line_m: Floats, legs_s: Floats) -> Bools:
    """The legs that need a speed or an acceleration that this traveller lacks."""
    legs_m = np.diff(line_m, axis=0)
    lengths_m = norm(legs_m)
    spans_s = np.maximum(legs_s, _SHORTEST_S)
    speeds = lengths_m / spans_s
    sudden = lengths_m > _SUDDEN * _ordinary(lengths_m)
    sudden &= speeds > np.maximum(_SPRINT_M_S, _SUDDEN * _ordinary(speeds))
    changes = norm(np.diff(legs_m / spans_s[:, None], axis=0))
    turns = np.flatnonzero(changes > _HARDEST_M_S2 * np.maximum(spans_s[:-1], spans_s[1:]))
    sudden[turns + (speeds[turns + 1] > speeds[turns])] = True  # the faster leg of the two
    return np.asarray((lengths_m > _NOISE_M) & (sudden | (speeds > _FASTEST_M_S)))


def too_long(line_m: Floats, *, drawn: bool) -> Bools:
    """The legs that are far longer than the others, and turn off the line of travel."""
    legs_m = np.diff(line_m, axis=0)
    lengths_m = norm(legs_m)
    ordinary_m = _ordinary(lengths_m)
    median_m, long_m = np.quantile(lengths_m, [0.5, 0.9], method="lower")
    is_recording = not drawn and len(legs_m) >= _EVEN_FROM_LEGS and long_m < _EVEN * median_m
    odd = is_recording & (lengths_m > _SUDDEN * np.maximum(ordinary_m, long_m))
    odd |= lengths_m > np.maximum(_FAR_M, _FAR * np.minimum(ordinary_m, median_m))
    straight_on = np.pad(_cosines(legs_m) > _AHEAD, 1, constant_values=True)
    return np.asarray(odd & (lengths_m > _NOISE_M) & ~(straight_on[:-1] & straight_on[1:]))


def zigzags(line_m: Floats) -> Bools:
    """The legs that dart to and fro, as when the rows of several travellers are mixed."""
    legs_m = np.diff(line_m, axis=0)
    lengths_m = norm(legs_m)
    shorter_m = np.minimum(lengths_m[:-1], lengths_m[1:])
    # Laps between the same two waypoints are meant.
    back = (_cosines(legs_m) < _BACK) & (line_m[2:] != line_m[:-2]).any(axis=1)
    # Noise turns a track back now and then, but not at nearly every position.
    if (back & (shorter_m > _SIDE_BY_SIDE_M)).sum() >= max(_EVEN_FROM_LEGS, _AS_A_RULE * len(back)):
        return lengths_m > _SIDE_BY_SIDE_M
    found = np.zeros(len(legs_m), bool)
    for first, last in _flurries(np.flatnonzero(back & (shorter_m > _NOISE_M))):
        found[first : last + 2] = True
    return found & (lengths_m > _NOISE_M)


def length_without_noise_m(line_m: Floats) -> float | None:
    """The length of a recording once it is smoothed, if noise makes it much longer; else None."""
    legs_m = np.diff(line_m, axis=0)
    lengths_m = norm(legs_m)
    turns = np.flatnonzero((legs_m[:-1] * legs_m[1:]).sum(axis=1) < 0)
    if not _flurries(turns) or np.median(lengths_m) > _NOISE_M:
        return None
    smooth_m = uniform_filter1d(line_m, _NEIGHBOURS, axis=0, mode="nearest")
    length_m = float(along_m(np.vstack([line_m[0], smooth_m, line_m[-1]]))[-1])
    return length_m if lengths_m.sum() > _NOISY * length_m else None


def in_two_places(line_m: Floats, times_s: Floats) -> Bools:
    """The legs between rows of the same time, if as a rule the track turns back after them.

    A clock that is merely slow gives such legs too, but they lead onwards.
    """
    legs_m = np.diff(line_m, axis=0)
    tied = np.diff(times_s) == 0
    last = tied[:-1] & ~tied[1:]  # of each tick
    back = last & (_cosines(legs_m) < 0) & (norm(legs_m[:-1]) > _SIDE_BY_SIDE_M)
    is_rule = back.sum() >= max(_TURNS_BACK, _AS_A_RULE * last.sum())
    return np.append(back & is_rule, False)


def _flurries(turns: Ints) -> list[tuple[int, int]]:
    """The first and the last of each few turns back that come close together."""
    spans = zip(turns.tolist(), turns[_TURNS_BACK - 1 :].tolist(), strict=False)
    return [(first, last) for first, last in spans if last - first < _WITHIN_LEGS]


def _cosines(legs_m: Floats) -> Floats:
    """Of the turn between each leg and the next. No leg may be of zero length."""
    directions = legs_m / norm(legs_m)[:, None]
    return np.asarray((directions[:-1] * directions[1:]).sum(axis=1))


def _ordinary(values: Floats) -> Floats:
    """For each leg, the median of those before it or of those after it, whichever is larger."""
    before, after = (
        pd.Series(side).rolling(_NEIGHBOURS, min_periods=1).median().shift().to_numpy(float)
        for side in (values, values[::-1])
    )
    return np.asarray(np.nan_to_num(np.fmax(before, after[::-1]), nan=np.inf))
