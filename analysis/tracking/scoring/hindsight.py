"""The best schedule in hindsight: which point's exact skeleton to send, and when.

It knows every draw and shares the budget out among a split's routes, so it bounds every policy that
sends exact skeletons of the route's own points. A policy that composes its beams can pass it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.tracking.scoring.tuning import TunedPolicy, allocations
from pathskel.analysis.tracking.simulation.pilots import Sounder
from pathskel.analysis.tracking.simulation.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.runs import rows_of
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import (
    Skeletons,
    columns_of,
    unchecked_skeletons,
)
from pathskel.analysis.tracking.simulation.walks import RouteSegments
from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.common.compiled import compiled

# The work grows with the square of a segment's length, so long ones offer every few skeletons.
MAX_CANDIDATES = 250
# Likewise with the number of routes that share a budget.
MAX_POOLED_ROUTES = 100


@dataclass(frozen=True)
class Schedules:
    """The best schedules of one route segment, for each number of updates u from 0."""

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
    return Schedules(*_best_schedules(np.ascontiguousarray(rates, float), max_updates))


@compiled
def _best_schedules(rates: Floats, max_updates: int) -> tuple[Floats, Ints, Ints]:
    steps, candidates = rates.shape
    value = np.full((max_updates, candidates), -np.inf)
    held_since = np.zeros(value.shape, np.int32)
    total = np.zeros(max_updates + 1)
    candidate, since = np.zeros((2, steps, max_updates + 1), np.int32)
    for step in range(steps):
        for fewer in range(max_updates - 1, -1, -1):  # downward, to read the last step's totals
            own, own_since, fresh = value[fewer], held_since[fewer], total[fewer]
            for held in range(candidates):
                own_since[held] = step if fresh > own[held] else own_since[held]
                own[held] = (fresh if fresh > own[held] else own[held]) + rates[step, held]
            best = own.argmax()
            total[fewer + 1] = own[best]
            candidate[step, fewer + 1], since[step, fewer + 1] = best, own_since[best]
    return total, candidate, since


def candidate_rates(realisation: ChannelRealisation, segment: int, offered: Skeletons) -> Floats:
    """The rate (S, C) at each step of a segment with each skeleton (C, L) held, noise and all."""
    radio, sounder, valid = realisation.radio, Sounder(realisation), offered.valid
    amplitude = radio.pilot_snr(realisation.database.skeleton_size) ** 0.5
    steps = np.flatnonzero(realisation.segments.active[segment])
    beams = unchecked_skeletons(column.reshape(1, -1) for column in columns_of(offered))
    parts = []
    for part in np.array_split(steps, -(-len(steps) // 32)):  # few enough to stay in the cache
        used = beams.valid.repeat(len(part), axis=0)
        response = sounder.paired(np.full(len(part), segment), part, beams, used)
        noise = realisation.pilot_noise[segment, part]
        parts.append(_chosen_power(response.reshape(-1, *valid.shape), noise, valid, amplitude))
    return radio.rate_bps(np.concatenate(parts))


@compiled
def _chosen_power(response: Complexes, noise: Complexes, valid: Bools, amplitude: float) -> Floats:
    """The power (S, C) of the pair of each skeleton whose pilot is heard the strongest."""
    power = np.zeros(response.shape[:2], np.float32)
    for step, skeleton in np.ndindex(power.shape):
        strongest = 0.0
        for slot in range(valid.shape[1]):
            true = response[step, skeleton, slot]
            heard = amplitude * true + noise[step, slot]
            if valid[skeleton, slot] and heard.real**2 + heard.imag**2 > strongest:
                strongest = heard.real**2 + heard.imag**2
                power[step, skeleton] = true.real**2 + true.imag**2
    return power


def hindsight_bounds(
    realisation: ChannelRealisation, budgets: Sequence[float]
) -> list[TunedPolicy]:
    """The bound at each budget. Each role's routes share their own budget."""
    segments = realisation.segments
    lengths = segments.active.sum(axis=1).tolist()
    strides = [-(-length // MAX_CANDIDATES) for length in lengths]
    schedules = [
        best_schedules(
            candidate_rates(realisation, segment, realisation.exact[segment, :length:stride]),
            min(length, int(3 * max(budgets))),
        )
        for segment, (length, stride) in enumerate(zip(lengths, strides, strict=True))
    ]
    sources = np.full((len(budgets), *segments.active.shape), -1)
    for members in _pools(segments):
        totals = [schedules[segment].total for segment in members]
        limits = [int(budget * len(np.unique(segments.route_id[members]))) for budget in budgets]
        costs = [np.arange(len(total)) for total in totals]
        for source, shares in zip(sources, allocations(costs, totals, limits), strict=True):
            assert shares is not None, "no update at all is always within the budget"
            for segment, updates in zip(members, shares, strict=True):
                for step, candidate in schedules[segment].sent(updates).items():
                    source[segment, step] = candidate * strides[segment]
    rows = np.arange(len(budgets) * len(lengths))
    copies = realisation.of(rows % len(lengths))
    run = run_policy(_Replay(copies.exact, np.concatenate(sources)), copies)
    return [
        TunedPolicy("hindsight", budget, {}, rows_of(run, own, max(lengths)))
        for budget, own in zip(budgets, np.split(rows, len(budgets)), strict=True)
    ]


def _pools(segments: RouteSegments) -> Iterator[Ints]:
    for role in np.unique(segments.role):
        routes = np.unique(segments.route_id[segments.role == role])
        for pool in np.array_split(routes, -(-len(routes) // MAX_POOLED_ROUTES)):
            yield np.flatnonzero(np.isin(segments.route_id, pool))


class _Replay(Policy):
    """Sends the skeleton of step `source[n, s]` at step s, so that it pays as any policy does."""

    position_messages = "never"

    def __init__(self, exact: Skeletons, source: Ints) -> None:
        super().__init__(0)
        self.exact = exact
        self.source = source

    def step(self, view: View) -> Requests:
        source = self.source[:, view.step]
        yield Update(self.exact[np.arange(len(source)), source], where=source >= 0)
