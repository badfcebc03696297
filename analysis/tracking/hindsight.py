"""The best schedule in hindsight: which point's exact skeleton to send, and when.

It knows every draw and shares the budget out among a split's routes, so it bounds every policy that
sends exact skeletons of the route's own points. A policy that composes its beams can pass it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.channel.arrays import sine_of
from pathskel.analysis.tracking.bench import Bench
from pathskel.analysis.tracking.engine import run_policy
from pathskel.analysis.tracking.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.skeletons import Skeletons
from pathskel.analysis.tracking.tuning import OperatingPoint, allocate
from pathskel.analysis.tracking.walks import Walks
from pathskel.common.arrays import Floats, Ints

# The work grows with the square of a walk's length, so longer walks offer only every few skeletons.
MAX_CANDIDATES = 250
# Likewise with the number of routes that share a budget.
MAX_POOLED_ROUTES = 100


@dataclass(frozen=True)
class Schedules:
    """The best schedules of one walk, for each number of updates u from 0."""

    total: Floats
    """The summed rate with at most u updates."""
    candidate: Ints
    since: Ints
    """(S, u): what the best schedule up to a step holds there, and since which step."""

    def sent(self, updates: int) -> dict[int, int]:
        """The candidate sent at each step that has an update."""
        sent = {}
        step = len(self.since) - 1
        while updates > 0 and step >= 0:
            start = int(self.since[step, updates])
            sent[start] = int(self.candidate[step, updates])
            step, updates = start - 1, updates - 1
        return sent


def best_schedules(rates: Floats, max_updates: int) -> Schedules:
    """Dynamic programming over `rates` (S, C), the rate at each step when holding each candidate.

    V(s, u, c) = rates[s, c] + max(V(s - 1, u, c), max over c' of V(s - 1, u - 1, c')).
    """
    steps, candidates = rates.shape
    value = np.full((max_updates, candidates), -np.inf)
    held_since = np.zeros(value.shape, np.int32)
    total = np.zeros(max_updates + 1)
    candidate, since = np.zeros((2, steps, max_updates + 1), np.int32)
    each = np.arange(max_updates)
    for step in range(steps):
        held_since[total[:-1, None] > value] = step
        value = np.maximum(value, total[:-1, None]) + rates[step]
        best = value.argmax(axis=1)
        total[1:] = value[each, best]
        candidate[step, 1:], since[step, 1:] = best, held_since[each, best]
    return Schedules(total, candidate, since)


def candidate_rates(bench: Bench, walk: int, offered: Skeletons) -> Floats:
    """The rate (S, C) at each step of a walk with each skeleton (C, L) held, noise and all."""
    walks, radio = bench.walks, bench.radio
    valid = offered.valid
    tx_sine = sine_of(offered.aod_azimuth_deg.ravel(), walks.boresight_deg[walk])
    amplitude = radio.pilot_snr(bench.database.skeleton_size) ** 0.5
    steps = np.flatnonzero(walks.active[walk])
    parts = []
    for part in np.array_split(steps, -(-len(steps) // 8)):  # few enough to stay in the cache
        rx_sine = sine_of(offered.aoa_azimuth_deg.ravel(), walks.heading_deg[walk, part, None])
        response = bench.channel[walk, part].along(
            tx_sine, rx_sine, (radio.tx_antennas, radio.rx_antennas)
        )
        response = response.reshape(-1, *valid.shape) * valid
        received = (amplitude * response + bench.pilot_noise[walk, part, None]) * valid
        best = np.abs(received).argmax(axis=-1)[..., None]
        parts.append(np.abs(np.take_along_axis(response, best, axis=-1)[..., 0]) ** 2)
    return radio.rate_bps(np.concatenate(parts))


def hindsight_points(bench: Bench, budgets: Sequence[float]) -> list[OperatingPoint]:
    """The bound at each budget. Each role's routes share their own budget."""
    walks = bench.walks
    lengths = walks.active.sum(axis=1).tolist()
    strides = [-(-length // MAX_CANDIDATES) for length in lengths]
    schedules = [
        best_schedules(
            candidate_rates(bench, walk, bench.exact[walk, :length:stride]),
            min(length, int(3 * max(budgets))),
        )
        for walk, (length, stride) in enumerate(zip(lengths, strides, strict=True))
    ]
    points = []
    for budget in budgets:
        source = np.full(walks.active.shape, -1)
        for members in _pools(walks):
            totals = [schedules[walk].total for walk in members]
            limit = int(budget * len(np.unique(walks.route_id[members])))
            shares = allocate([np.arange(len(total)) for total in totals], totals, limit)
            assert shares is not None, "no update at all is always within the budget"
            for walk, updates in zip(members, shares, strict=True):
                for step, candidate in schedules[walk].sent(updates).items():
                    source[walk, step] = candidate * strides[walk]
        run = run_policy(_Replay(bench.exact, source), bench)
        points.append(OperatingPoint("hindsight", budget, {}, run))
    return points


def _pools(walks: Walks) -> Iterator[Ints]:
    for role in np.unique(walks.role):
        routes = np.unique(walks.route_id[walks.role == role])
        for pool in np.array_split(routes, -(-len(routes) // MAX_POOLED_ROUTES)):
            yield np.flatnonzero(np.isin(walks.route_id, pool))


class _Replay(Policy):
    """Sends the skeleton of step `source[n, s]` at step s, so that it pays as any policy does."""

    def __init__(self, exact: Skeletons, source: Ints) -> None:
        super().__init__(0)
        self.exact = exact
        self.source = source

    def step(self, view: View) -> Requests:
        source = self.source[:, view.step]
        yield Update(self.exact[np.arange(len(source)), source], where=source >= 0)
