"""How each policy is named and drawn, in figures and in the report."""

from typing import NamedTuple

from pathskel.common.colours import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION


class Style(NamedTuple):
    """A policy's label, and its line. Markers keep lines apart in black and white."""

    label: str
    colour: str
    marker: str = "o"
    line: str = "-"


STYLES = {
    "every_point": Style("Every point", BLACK, "*"),
    "every_point_database": Style("Every point, from the database", GREY, "*"),
    "fixed_distance": Style("Fixed distance", VERMILION, "s"),
    "skeleton_distance": Style("Algorithm 1", GREEN, "^"),
    "skeleton_distance_fitted": Style("Algorithm 1, fitted to the route", GREEN, "^", ":"),
    "skeleton_distance_database": Style("Algorithm 1, from the database", SKY, "v", "--"),
    "skeleton_distance_literal": Style("Algorithm 1, literal distance", PURPLE, "D", "--"),
    "skeleton_distance_pilots": Style("Algorithm 1, from pilots", ORANGE, "P", "--"),
    "lookahead": Style("Lookahead", BLUE),
    "hindsight": Style("Hindsight", GREY, "", ":"),
    "exhaustive": Style("Exhaustive sweep", ORANGE, "s"),
    "exhaustive_every_point": Style("Exhaustive sweep at every point", ORANGE, "*"),
    "hierarchical": Style("Hierarchical search", PURPLE, "v"),
    "last_beam": Style("Around the last beam", SKY, "D"),
    "position": Style("Pointing by position", GREY, "x"),
}
