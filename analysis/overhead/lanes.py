"""The streets as users travel them: one-way legs, lanes beside each other, and turns."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pathskel.analysis.overhead.cells import CoveredCells, LinePieces, cut
from pathskel.analysis.overhead.ragged import items_of, row_starts
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.compiled import compiled

# To the side of the mapped line. The layout's routes stray as far.
LANE_OFFSETS_M = (-1.5, -0.5, 0.5, 1.5)
_STRAIGHTNESS = 3.0  # going straight is e³ times as attractive as a right-angled turn
_BALANCING_ROUNDS = 200


@dataclass(frozen=True)
class Lanes:
    """Each street segment as two one-way legs; a leg's lane k is line `k * legs + leg`.

    A user keeps to one lane and never turns back. One who reaches a dead end leaves, and is
    replaced at a dead end taken at random. Turns are balanced so that every leg carries the same
    flow, which keeps a crowd that starts spread evenly over the streets that way.
    """

    lengths_m: Floats
    turn_to: Ints
    turn_chance: Floats
    """Both (legs, most turns). The chances of a leg into a dead end are all 0."""
    entrances: Ints
    pieces: LinePieces
    piece_starts: Ints

    @cached_property
    def _chance_up_to(self) -> Floats:
        return self.turn_chance.cumsum(axis=1)

    def next_legs(self, legs: Ints, rng: np.random.Generator) -> Ints:
        """Where users at the end of these legs go on."""
        onward = _turned(self._chance_up_to, self.turn_to, legs, rng.random(len(legs)))
        if len(stuck := np.flatnonzero(onward < 0)):
            onward[stuck] = self.entrances[rng.integers(len(self.entrances), size=len(stuck))]
        return onward

    def entries_per_m(self, cells: int) -> Floats:
        """How often a user enters each cell, per metre travelled, in the long run."""
        legs = len(self.lengths_m)
        cell, starts = self.pieces.cell, self.piece_starts
        first, last = cell[starts[:-1]].reshape(-1, legs), cell[starts[1:] - 1].reshape(-1, legs)
        # A turn within a cell begins a piece but enters nothing.
        stays = (self.turn_chance * (first[:, self.turn_to] == last[:, :, None])).sum(axis=2)
        entries = np.bincount(cell, minlength=cells + 1) - np.bincount(
            last.ravel(), stays.ravel(), cells + 1
        )
        return np.asarray(entries[:cells].clip(0) / (len(LANE_OFFSETS_M) * self.lengths_m.sum()))


@compiled
def _turned(chance_up_to: Floats, turn_to: Ints, legs: Ints, draws: Floats) -> Ints:
    """The leg that each uniform draw leads to, or -1 at a dead end."""
    onward = np.empty(len(legs), np.int32)
    for user, leg in enumerate(legs):
        whole, turn = chance_up_to[leg, -1], 0
        for other in range(chance_up_to.shape[1]):
            turn += chance_up_to[leg, other] < draws[user] * whole
        onward[user] = turn_to[leg, turn] if whole else -1
    return onward


def build_lanes(streets: pd.DataFrame, cells: CoveredCells) -> Lanes:
    """From rows of the dataset's `streets`, of which there must be at least one."""
    tails, heads = streets["from_node"].to_numpy(int), streets["to_node"].to_numpy(int)
    from_m, to_m = (streets[[f"{end}_x_m", f"{end}_y_m"]].to_numpy(float) for end in ("from", "to"))
    tails, heads = np.append(tails, heads), np.append(heads, tails)
    from_m, to_m = np.concatenate([from_m, to_m]), np.concatenate([to_m, from_m])
    lengths_m = np.linalg.norm(to_m - from_m, axis=1)
    directions = (to_m - from_m) / lengths_m[:, None]

    left = np.column_stack([-directions[:, 1], directions[:, 0]])
    shift_m = np.concatenate([offset_m * left for offset_m in LANE_OFFSETS_M])
    from_m, to_m = (np.tile(side_m, (len(LANE_OFFSETS_M), 1)) for side_m in (from_m, to_m))
    # Where a lane would run into a building, its users keep to the mapped line.
    trial = cut(cells, from_m + shift_m, to_m + shift_m)
    shift_m[trial.line[trial.cell == len(cells)]] = 0
    pieces = cut(cells, from_m + shift_m, to_m + shift_m)

    turn_to, turn_chance = _turns(tails, heads, directions)
    entrances: Bools = np.bincount(tails)[tails] == 1
    return Lanes(
        lengths_m,
        turn_to,
        turn_chance,
        np.flatnonzero(entrances),
        pieces,
        row_starts(pieces.line, len(from_m)),
    )


def _turns(tails: Ints, heads: Ints, directions: Floats) -> tuple[Ints, Floats]:
    legs = len(tails)
    by_tail = np.argsort(tails, kind="stable")
    leg, item = items_of(row_starts(tails[by_tail], tails.max() + 1), heads)
    onward = by_tail[item]
    forward = onward != (leg + legs // 2) % legs
    leg, onward = leg[forward], onward[forward]
    chance = np.exp(_STRAIGHTNESS * (directions[leg] * directions[onward]).sum(axis=1))
    for _ in range(_BALANCING_ROUNDS):  # Sinkhorn's iteration, to a doubly stochastic matrix
        chance /= np.bincount(onward, chance)[onward]
        chance /= np.bincount(leg, chance)[leg]
    place = np.arange(len(leg)) - np.searchsorted(leg, leg)
    shape = (legs, place.max(initial=0) + 1)
    turn_to, turn_chance = np.zeros(shape, np.int64), np.zeros(shape)
    turn_to[leg, place], turn_chance[leg, place] = onward, chance
    return turn_to, turn_chance
