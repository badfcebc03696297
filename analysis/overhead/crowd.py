"""Pedestrians and vehicles that move along the streets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pathskel.analysis.overhead.cells import CoveredCells, cut
from pathskel.analysis.overhead.lanes import LANE_OFFSETS_M, Lanes, build_lanes
from pathskel.analysis.overhead.visits import Visits, merged, stays
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.compiled import compiled
from pathskel.common.errors import ArgumentError

SPEED_SPREAD = 0.2  # a user's speed is uniform within this share of the mean
MAX_VISITS = 35_000_000  # about 4 GB
_BATCH_USERS = 1000
_ROUNDING = 1e-9  # so that a product such as 100 × 0.29 is not floored to 28


@dataclass(frozen=True, kw_only=True)
class Traffic:
    """Who moves, and how fast on average."""

    vehicle_share: float
    pedestrian_km_per_h: float
    vehicle_km_per_h: float


@dataclass(frozen=True)
class Crowd:
    """Users who move independently of each other. Each pair is (pedestrians, vehicles)."""

    cells: CoveredCells
    lanes: tuple[Lanes, Lanes]
    speeds_m_per_s: tuple[float, float]
    vehicle_share: float

    @classmethod
    def on(cls, streets: pd.DataFrame, cells: CoveredCells, traffic: Traffic) -> "Crowd":
        """A crowd on the dataset's `streets`. Where none is open to vehicles, everybody walks."""
        walkable, roads = streets[streets["walkable"]], streets[streets["drivable"]]
        footways = build_lanes(walkable, cells)
        return cls(
            cells,
            (footways, build_lanes(roads, cells) if len(roads) else footways),
            (traffic.pedestrian_km_per_h / 3.6, traffic.vehicle_km_per_h / 3.6),
            traffic.vehicle_share if len(roads) else 0.0,
        )

    def drives(self, users: int) -> Bools:
        """Which users are vehicles. They are spaced evenly, so any run of users has its share."""
        return np.diff(np.floor(np.arange(users + 1) * self.vehicle_share + _ROUNDING)) > 0

    def entries_per_s(self) -> Floats:
        """The mean rate at which one user enters each cell, from the geometry alone."""
        shares = (1 - self.vehicle_share, self.vehicle_share)
        rates = [
            share * speed * lanes.entries_per_m(len(self.cells))
            for share, speed, lanes in zip(shares, self.speeds_m_per_s, self.lanes, strict=True)
        ]
        return np.asarray(np.sum(rates, axis=0))

    def visits(self, users: int, span_s: tuple[float, float], rng: np.random.Generator) -> Visits:
        """Move users who start at random places on the streets."""
        duration_s = span_s[1] - span_s[0]
        mean_m_per_s = np.dot(self.speeds_m_per_s, (1 - self.vehicle_share, self.vehicle_share))
        # A line in a random direction crosses 4/π cell borders for each cell width of its length.
        expected = users * duration_s * mean_m_per_s * 4 / np.pi / self.cells.grid.spacing_m
        if expected > MAX_VISITS:
            raise ArgumentError(
                "users",
                f"{users:,} users over {duration_s:,.0f} s, warm-up included, enter cells "
                f"{expected:,.0f} times, past the limit of {MAX_VISITS:,}; lower the largest "
                "number of users, aging_s or duration_s",
            )
        drives = self.drives(users)
        parts = []
        for kind, chosen in enumerate((~drives, drives)):
            ids = np.flatnonzero(chosen).astype(np.int32)
            parts += [
                self._travel(kind, ids[first : first + _BATCH_USERS], span_s, rng)
                for first in range(0, len(ids), _BATCH_USERS)
            ]
        return merged(parts)

    def _travel(
        self, kind: int, ids: Ints, span_s: tuple[float, float], rng: np.random.Generator
    ) -> Visits:
        lanes, count = self.lanes[kind], len(ids)
        lengths_m = lanes.lengths_m
        speed = self.speeds_m_per_s[kind] * rng.uniform(1 - SPEED_SPREAD, 1 + SPEED_SPREAD, count)
        lane = rng.integers(len(LANE_OFFSETS_M), size=count)
        first = rng.choice(len(lengths_m), count, p=lengths_m / lengths_m.sum())
        next_s = first_s = span_s[0] - rng.random(count) * lengths_m[first] / speed
        legs: list[Ints] = [first.astype(np.int32)]
        while next_s.min() < span_s[1]:
            next_s = next_s + lengths_m.take(legs[-1]) / speed
            legs.append(lanes.next_legs(legs[-1], rng))

        pieces = lanes.piece_starts, lanes.pieces.share, lanes.pieces.cell
        travels = np.array(legs), lane * len(lengths_m), speed, first_s
        counts, cell, enter_s = _entered(*travels, lengths_m, *pieces, span_s[1])
        return stays(ids.repeat(counts), cell, enter_s, span_s, len(self.cells))

    def shuttle(self, route_m: Floats, user: int, span_s: tuple[float, float]) -> Visits:
        """A pedestrian at the mean speed who walks a route (N, 2) to and fro."""
        lap_m = np.concatenate([route_m, route_m[-2::-1]])
        pieces = cut(self.cells, lap_m[:-1], lap_m[1:])
        steps_s = np.linalg.norm(np.diff(lap_m, axis=0), axis=1) / self.speeds_m_per_s[0]
        in_lap_s = (steps_s.cumsum() - steps_s)[pieces.line] + pieces.share * steps_s[pieces.line]
        laps_s = np.arange(*span_s, steps_s.sum())
        cell = np.tile(pieces.cell, len(laps_s))
        enter_s = np.add.outer(laps_s, in_lap_s).ravel()
        return stays(np.full(len(cell), user, np.int32), cell, enter_s, span_s, len(self.cells))


@compiled
def _entered(
    legs: Ints,
    first_line: Ints,
    speed: Floats,
    first_s: Floats,
    lengths_m: Floats,
    piece_starts: Ints,
    share: Floats,
    cell: Ints,
    end_s: float,
) -> tuple[Ints, Ints, Floats]:
    """How many cells each user enters along `legs` (hops, users), and which and when.

    The first leg begins at `first_s`, and a leg's line in `Lanes` is counted from `first_line`.
    """
    most = 0
    for hop, user in np.ndindex(legs.shape):
        line = first_line[user] + legs[hop, user]
        most += piece_starts[line + 1] - piece_starts[line]
    counts, done = np.zeros(len(speed), np.int64), 0
    cells, enter_s = np.empty(most, cell.dtype), np.empty(most)
    for user in range(len(speed)):
        begin_s, here = first_s[user], -1
        for leg in legs[:, user].copy():
            if begin_s >= end_s:
                break
            line, takes_s = first_line[user] + leg, lengths_m[leg] / speed[user]
            for piece in range(piece_starts[line], piece_starts[line + 1]):
                if cell[piece] != here:
                    cells[done] = here = cell[piece]
                    enter_s[done] = begin_s + share[piece] * takes_s
                    counts[user] += 1
                    done += 1
            begin_s += takes_s
    return counts, cells[:done], enter_s[:done]
