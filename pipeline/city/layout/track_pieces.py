"""From the tracks in a file to the stretches of them that were travelled within the window."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from pathskel.common.arrays import Bools, Floats
from pathskel.pipeline.city.layout import track_jumps
from pathskel.pipeline.city.layout.frame import Frame
from pathskel.pipeline.city.layout.polyline import along_m, clipped, norm, shares_inside
from pathskel.pipeline.city.layout.track import Track
from pathskel.pipeline.city.layout.wording import counted, some

Jumps = Literal["refuse", "split", "join"]

_EDGE_M = 1e-4  # keeps a clipped end inside the window, through rounding
_STILL_M = 5.0  # the position of a receiver that stands still wanders about this far
_STILL_TURNS = 3
_SORTED_LONGER = 1.05  # times that lengthen a track by more than this do not give its order
_SHORTEST_RUN = 3  # positions
# Each event's note, with `{}` for the count, and what is counted.
_NOTES = {
    "outside": ("left out {} outside the window", "route"),
    "short": ("left out {} shorter than layout.routes.spacing_m", "route"),
    "clipped": ("clipped {} to the window", "route"),
    "returned": ("split {} into parts, one for each visit to the window", "route"),
    "sorted": ("sorted the rows of {} by time", "route"),
    "unsorted": ("kept the file's order for {} whose times go backwards", "route"),
    "restart": ("began a new part at {} where the clock starts again", "place"),
    "gap": ("began a new part after {} in the recording, which `jumps: join` would bridge", "gap"),
    "jump": ("began a new part after {}", "jump"),
    "still": ("left out the receiver's wandering at {}", "standstill"),
    "noisy": ("noise adds length to {}, which only `follow_streets: true` removes", "route"),
}


@dataclass
class Cutter:
    """Cuts the tracks of one file, and keeps account of all that it does to them.

    Attributes:
        frame: The map's projection.
        size_m: The window's side.
        shortest_m: A shorter piece is left out.
        jumps: Whether a jump is an error, ends a piece, or is a leg like any other.
    """

    frame: Frame
    size_m: float
    shortest_m: float
    jumps: Jumps
    events: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def pieces_m(self, track: Track, name: str) -> list[Floats]:
        """The lines, in metres, that the traveller followed in the window. Raises ValueError."""
        line_m = self.frame.to_metres(track.lat_lon)
        half_m = self.size_m / 2 - _EDGE_M
        pieces_m = []
        if (line_m.min(axis=0) < half_m).all() and (line_m.max(axis=0) > -half_m).all():
            for run in self._runs(track, name):
                for stretch_m in self._travelled(run):
                    visits_m = clipped(stretch_m, half_m)
                    if len(visits_m) > 1 and name not in self.events["returned"][-1:]:
                        self.events["returned"].append(name)
                    pieces_m += visits_m
        is_cut = (np.abs(line_m) > half_m).any(axis=1)
        if is_cut.all() and not pieces_m:
            self.events["outside"].append(name)
            return []
        if is_cut.any():
            self.events["clipped"].append(name)
        if not track.drawn:
            pieces_m = [self._without_standstills(piece_m, name) for piece_m in pieces_m]
            self.events["noisy"] += [
                f"{name} is {along_m(piece_m)[-1]:,.0f} m long, but {length_m:,.0f} m if smoothed"
                for piece_m in pieces_m
                if (length_m := track_jumps.length_without_noise_m(piece_m))
            ]
        kept_m = [piece_m for piece_m in pieces_m if along_m(piece_m)[-1] >= self.shortest_m]
        if not kept_m:
            self.events["short"].append(name)
        else:
            self.events["short"] += [f"a part of {name}"] * (len(pieces_m) - len(kept_m))
        return kept_m

    def notes(self) -> list[str]:
        """A sentence for each kind of event, to follow the file's name."""
        return [
            f"{text.format(counted(len(found), noun))} {some(list(dict.fromkeys(found)))}."
            for kind, (text, noun) in _NOTES.items()
            if (found := self.events[kind])
        ]

    def why_nothing_is_left(self, tracks: Sequence[Track]) -> str:
        """The cause and the remedy, when none of these tracks gave a piece."""
        if self.events["short"]:
            return (
                f"no route has two positions {self.shortest_m:g} m apart or more in the window; "
                "add positions, or check that its columns are the traveller's"
            )
        lat_lon = np.concatenate([track.lat_lon for track in tracks])
        nearest_first = np.argsort(norm(self.frame.to_metres(lat_lon)))
        problem = self.frame.outside(lat_lon[nearest_first], self.size_m / 2 - _EDGE_M)
        remedy = tracks[0].if_misplaced
        return f"no route enters the window: {problem}{f'; {remedy}' if remedy else ''}"

    def _runs(self, track: Track, name: str) -> Sequence[Track]:
        """The track in the order of time, or its runs if the clock starts again for each."""
        rows, known = np.arange(len(track.times_s)), np.isfinite(track.times_s)
        untimed = replace(track, times_s=np.full(len(rows), np.nan))
        if known.mean() <= 0.5:
            return [untimed]
        times_s = np.interp(rows, rows[known], track.times_s[known])
        track = replace(track, times_s=times_s)
        back = np.diff(times_s, prepend=-np.inf) < 0
        if not back.any():
            return [track]
        runs = track.split(np.cumsum(back))
        if all(len(run.times_s) >= _SHORTEST_RUN and run.times_s[0] == times_s[0] for run in runs):
            self.events["restart"] += [run.place(0) for run in runs[1:]]
            return runs
        newest_first = (np.diff(times_s) <= 0).all()
        order = rows[::-1] if newest_first else np.argsort(times_s, kind="stable")
        line_m = self.frame.to_metres(track.lat_lon)
        if along_m(line_m[order])[-1] <= _SORTED_LONGER * along_m(line_m)[-1]:
            self.events["sorted"].append(name)
            return [replace(track.rows(order), resumed=np.zeros(len(rows), bool))]
        self.events["unsorted"].append(name)
        return [replace(untimed, resumed=track.resumed | back)]

    def _travelled(self, track: Track) -> list[Floats]:
        """The track in metres, split at its gaps and jumps."""
        moved = np.append(True, np.diff(track.lat_lon, axis=0).any(axis=1))
        track = track.rows(moved)
        line_m = self.frame.to_metres(track.lat_lon)
        if len(line_m) < 2 or self.jumps == "join":
            return [line_m]
        enters, leaves = shares_inside(line_m, self.size_m / 2)
        seen = enters < leaves
        legs_s = track_jumps.durations_s(track.times_s)
        gaps = seen & track_jumps.gaps(line_m, legs_s, track.resumed)
        jumps = too_long = seen & ~gaps & track_jumps.too_long(line_m, drawn=track.drawn)
        if legs_s is not None:
            jumps = seen & ~gaps & track_jumps.too_fast(line_m, legs_s)
            gaps |= too_long & ~jumps  # there was time for it, but the way taken is unknown
        zigzags = track_jumps.zigzags(line_m) | track_jumps.in_two_places(line_m, track.times_s)
        zigzags &= seen & ~gaps & (not track.drawn)
        if zigzags.any() or (jumps.any() and self.jumps == "refuse"):
            raise _jump_error(
                track, line_m, zigzags if zigzags.any() else jumps, bool(zigzags.any())
            )
        for kind, legs in (("gap", gaps), ("jump", jumps)):
            self.events[kind] += [track.place(leg + 1) for leg in np.flatnonzero(legs).tolist()]
        return np.split(line_m, np.flatnonzero(gaps | jumps) + 1)

    def _without_standstills(self, line_m: Floats, name: str) -> Floats:
        """A standstill shows as sharp turns close together, which would add false length."""
        legs_m = np.diff(line_m, axis=0)
        turns = np.flatnonzero((legs_m[:-1] * legs_m[1:]).sum(axis=1) < 0) + 1
        way_m = along_m(line_m)
        kept = np.ones(len(line_m), bool)
        first = 0
        for index in range(1, len(turns) + 1):
            if (
                index < len(turns)
                and norm(line_m[turns[index]] - line_m[turns[first]]) < _STILL_M
                and way_m[turns[index]] - way_m[turns[index - 1]] < 2 * _STILL_M
            ):
                continue
            if index - first >= _STILL_TURNS:
                kept[turns[first] + 1 : turns[index - 1] + 1] = False
                self.events["still"].append(name)
            first = index
        return line_m[kept]


def _jump_error(track: Track, line_m: Floats, legs: Bools, is_zigzag: bool) -> ValueError:
    leg = int(legs.argmax())
    took_s = track.times_s[leg + 1] - track.times_s[leg]
    jump = (
        f"{track.place(leg + 1)}: a jump of {norm(line_m[leg + 1] - line_m[leg]):,.0f} m"
        f"{f' in {took_s:g} s' if took_s < 3600 else ''} from {track.place(leg)}"
    )
    if is_zigzag:
        return ValueError(
            f"{jump} begins a zigzag that no traveller makes; name the column that tells runs or "
            "vehicles apart with route_column, put scattered rows in the order travelled, or "
            "set `jumps: join` if it is meant"
        )
    return ValueError(
        f"{jump} is not one that this traveller could make; correct or delete the position, name "
        "the column that tells runs apart with route_column, or set jumps to split or join"
    )
