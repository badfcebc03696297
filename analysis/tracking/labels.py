"""How each policy is named and drawn, in figures and in the report."""

from typing import NamedTuple

from pathskel.common.colours import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION


class Look(NamedTuple):
    """A policy's label, and its line. Markers keep lines apart in black and white."""

    label: str
    colour: str
    marker: str = "o"
    line: str = "-"


LOOKS = {
    "every_point": Look("Every point", BLACK, "*"),
    "every_point_database": Look("Every point, from the database", GREY, "*"),
    "fixed_distance": Look("Fixed distance", VERMILION, "s"),
    "skeleton_distance": Look("Algorithm 1", GREEN, "^"),
    "skeleton_distance_fitted": Look("Algorithm 1, fitted to the route", GREEN, "^", ":"),
    "skeleton_distance_database": Look("Algorithm 1, from the database", SKY, "v", "--"),
    "skeleton_distance_literal": Look("Algorithm 1, literal distance", PURPLE, "D", "--"),
    "skeleton_distance_pilots": Look("Algorithm 1, from pilots", ORANGE, "P", "--"),
    "lookahead": Look("Lookahead", BLUE),
    "hindsight": Look("Hindsight", GREY, "", ":"),
    "exhaustive": Look("Exhaustive sweep", ORANGE, "s"),
    "exhaustive_every_point": Look("Exhaustive sweep at every point", ORANGE, "*"),
    "hierarchical": Look("Hierarchical search", PURPLE, "v"),
    "last_beam": Look("Around the last beam", SKY, "D"),
    "position": Look("Pointing by position", GREY, "x"),
}
