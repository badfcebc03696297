"""The arrays that the kernels work on. Lengths are in metres and amplitudes are linear.

Seen from above, walls and the outlines of roofs cut the ground into *faces*, and each face is cut
into triangular *cells*. Horizontal surfaces cut the air over a face into *rooms*: a street, the
inside of a building, the sky over its roof.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Record = Any
Records = NDArray[Any]
Vector = tuple[float, float, float]

NONE = -1


def _record(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(n, "i4") for n in integers.split()]
    return np.dtype(fields, align=True)


TRIANGLE = _record("nx ny nz offset", "material plane")
"""A mesh triangle, in the plane n·p = offset. Coplanar triangles have the same `plane`."""

SIDE = _record(
    "ax ay bx by", "twin room first_span end_span first_level end_level first_upright end_upright"
)
"""Side 3c + k of cell c runs counter-clockwise from a to b, and `twin` is the neighbour's.

`room` is the cell's lowest. Only a side between two faces has spans. The ranges of wedges are the
level ones along the side and the upright ones at a.
"""

SPAN = _record("low high", "room beyond triangle")
"""A stretch of height over a side, from `room` to `beyond`: a wall, or open (triangle NONE)."""

ROOM = _record("floor ceiling size", "floor_triangle ceiling_triangle below region")
"""A face's rooms are consecutive, upward. Rooms joined by open spans share a `region`."""

WEDGE = _record("x y z ex ey ez length ax ay az bx by bz opening", "triangle other")
"""An edge from (x, y, z) along e, between faces with outward normals a and b.

a × e points into the first face, `triangle`. `opening` is the angle of the air between the faces.
"""

SLAB = np.dtype([("permittivity", "c16"), ("phase", "f8")], align=True)
"""A material. `phase` is its thickness times the wavenumber."""

POINT = _record("x y z threshold", "room index")
"""A receiver. A path weaker than `threshold` cannot be among those kept for it."""

BEAM = _record(
    "ax ay bx by lx ly rx ry ldx ldy rdx rdy plx ply prx pry gx gy g0 "
    "offset lead stretch drop cone pole best",
    "kind cell entry first end top",
)
"""Rays seen from above, which enter `cell` by side `entry` and share the states first to end.

They come from the segment a-b (a point, unless bent by a level wedge) and pass between the line
from l along ld and the line from r along rd. A point's *run* is its distance from a, or after a
level wedge from the wedge's line, g·p + g0. After a level wedge, the *posts* pl and pr are the last
corners that bounded the rays on the left and on the right. `top` is the number of states in use.

An amplitude spreads to at most pole / (lead + d) + cone / sqrt(lead d (lead + d)), where
d = max(run * stretch, drop). `best` bounds the amplitude that any of the states can deliver.
"""

DIRECT, SEEKING, BENT_UPRIGHT, BENT_LEVEL = range(4)
"""Kinds of beam: never to be diffracted, yet to be, and diffracted by either kind of wedge."""

STATE = _record("height low high near amplitude", "room depth parent turn")
"""The rays of a beam at z = height + slope * (offset + run), for slopes from low to high.

They are in `room` from offset + run = `near` at the earliest, after `depth` interactions that leave
at most `amplitude`. `turn` is the mirror since the `parent` state: a triangle, NONE, or
FIRST_WEDGE - w for wedge w.
"""

FIRST_WEDGE = -2

STEP = _record("x y z", "letter surface")
"""An interaction with a triangle. In a diffraction, `surface` is the wedge."""

ENTRY = _record("amplitude real imaginary signature length", "depth slot")
"""A shortlisted path, whose steps are in `slot`. The signature orders equal amplitudes."""


class World(NamedTuple):
    """A scene. The bounds and `transition` are tables from `tables.py`."""

    triangles: Records
    sides: Records
    spans: Records
    rooms: Records
    wedges: Records
    slabs: Records
    reflection_bound: Records
    transmission_bound: Records
    transition: Records
    wavenumber: float


class Job(NamedTuple):
    """A site and its points. Those in cell c are `points[first_point[c] : first_point[c + 1]]`.

    `apex` is the site moved a hair into `cell`, off any side. Amplitudes, `floor` among them,
    leave out the factor λ / 4π. `reach` and `tiers` are from `reach.py`.
    """

    site: Vector
    apex: Vector
    cell: int
    room: int
    max_depth: int
    exact_diffraction: bool
    floor: float
    lowest: float
    points: Records
    first_point: Records
    los: Records
    reach: Records
    tiers: Records


class Shortlists(NamedTuple):
    """Each point's strongest paths so far: counts (N,), entries (N, K) and steps (N, K, depth)."""

    counts: Records
    entries: Records
    steps: Records


class Stacks(NamedTuple):
    """A thread's pending beams and their states. `sizes` holds how many of each are in use."""

    beams: Records
    states: Records
    sizes: Records


class Draft(NamedTuple):
    """The path that a thread is working out: its turns, its corners with both ends, its steps."""

    turns: Records
    corners: Records
    steps: Records


class Listing(NamedTuple):
    """P shortlisted paths laid out flat, with the arrays of `ranking.FoundPaths`.

    `estimate` is the complex a according to `estimate.py`.

    `triangles` (P, depth) is NONE in the padding, and in a diffraction is the lit face. Of a
    diffracted path, `wedges` (P, 3, 3) holds the edge, the other face's normal, and the spot that
    Sionna is to read after the last interaction.
    """

    estimate: Records
    length_m: Records
    angles_deg: Records
    interactions: Records
    materials: Records
    positions_m: Records
    triangles: Records
    diffracted: Records
    wedges: Records
