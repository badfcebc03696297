"""Which columns hold a layer's heights and floors, and in which unit. A unit is never guessed."""

import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pathskel.pipeline.city.tags import HEIGHT_KEYS, parse_length_m, parse_levels, tagged_height
from pathskel.pipeline.inputs.maps.features import Feature, FormatError, Tags
from pathskel.pipeline.inputs.maps.properties import key_of

# All patterns are for a column's name in lower case, without spaces and punctuation.
_OF_BUILDING = "(?:building|bldg?|bdg|b|roof|max|avg|mean|median|total)?"
_HEIGHT = rf"{_OF_BUILDING}(?:height|hgt|ht|h)(?:roof|max|avg|mean|median|agl)?"
_METRIC = "h(?:ö|oe|o)he|geb(?:ä|ae)udeh(?:ö|oe)he|hauteur|altura|altezza|hoogte|korkeus|h(?:ö|o)jd"
_METRES = re.compile(
    rf"(?:{_HEIGHT}|{_METRIC})(?:in)?(?:m|met(?:er|re)s?)|{_METRIC}|(?:measured|render)height"
)
_FEET = re.compile(rf"{_HEIGHT}(?:in)?(?:ft|feet)")
_FLOORS = re.compile(
    r"(?:building|bldg?|num|numberof|numof|noof|no|nb|nr|n|total|anzahl|anz)?"
    r"(?:floors|levels|store?ys|stories|geschosse|(?:e|é)tages|plantas|pisos|kerrokset)"
    r"(?:aboveground|ag)?|(?:floor|level|store?y)(?:count|cnt)|geschosszahl"
)
_LIKE_HEIGHT = re.compile(rf"heig|hgt|ht(?:ft|m)?$|^(?:rel)?h(?:max|mean|avg)?$|elev|{_METRIC}")
_LIKE_FLOORS = re.compile(r"floor|flr|store?y|stories|levels|nlev|geschoss|[eé]tage|kerr")
_UNLIKELY = re.compile(r"(?<!above)ground|min|base|under|sea|area|source|accura|right|weight|light")
_OTHER_TAGS = ("maxheight", "roof:height", "roof:levels")  # of OpenStreetMap and Overture
_CUT_SHORT = {
    "building:h": "height",
    "building:l": "building:levels",
    "buildingle": "building:levels",
}
_ALIASES = {
    "minheight": "min_height",
    "building:min_height": "min_height",
    "render_min_height": "min_height",
    "minlevel": "building:min_level",
    "min_floor": "building:min_level",
    "facade_material": "building:facade:material",
}
_ROOF_STATISTICS = re.compile(r"(?:max|avg|mean|median)height|height(?:max|avg|mean|median)")
_UNIT_COLUMN = re.compile(r"(?:height.?)?(?:units?|uom)")
_FEET_PER_FLOOR = 7.0  # no storey is this many metres high, and few are fewer feet
_UNIT_NAMES = {"m": "metres", "ft": "feet"}


@dataclass(frozen=True)
class ColumnChoice:
    """What the user said of a layer's columns."""

    height: str | None = None
    floors: str | None = None
    unit: str | None = None


class Columns:
    """The height columns of one layer.

    Args:
        names: The file's name for each tag.
        choice: What the user said.
        like_osm: Whether the layer follows OpenStreetMap's tags, as Overture does too.
        is_in_feet: Whether its coordinates are in feet.
    """

    def __init__(
        self, names: Mapping[str, str], choice: ColumnChoice, *, like_osm: bool, is_in_feet: bool
    ) -> None:
        self._names, self._choice, self._like_osm = names, choice, like_osm
        self._plain = {key: re.sub(r"[\W_]", "", key) for key in names}
        # A plain `height` is in metres by OpenStreetMap's rule, which others follow.
        self._plain_unit = choice.unit or (None if is_in_feet and not like_osm else "m")
        self._units = self._height_columns()
        self._floors = self._floor_columns()
        # Beside `max_height`, `min_height` is the roof's lowest point, and no underside. But
        # OpenStreetMap's `maxheight` is a limit for vehicles.
        plain = (own for key, own in self._plain.items() if not (like_osm and key in _OTHER_TAGS))
        self._has_underside = not any(map(_ROOF_STATISTICS.fullmatch, plain))

    def _height_columns(self) -> dict[str, str]:
        choice = self._choice
        known = {key: unit for key in self._names if (unit := self._unit_of(key))}
        keys = sorted(known, key=lambda key: (*HEIGHT_KEYS, key).index(key))
        if choice.height:
            keys = [self._named(choice.height, "height")]
        elif choice.unit and not keys:
            keys = [key for key in self._likely() if _LIKE_HEIGHT.search(self._plain[key])]
            if len(keys) != 1:
                raise FormatError(
                    "map.height_unit: it is not clear which column holds the heights; name one of "
                    f"{self._listed(keys or list(self._names))} with map.height_column "
                    "(--height-column)"
                )
        units = {}
        for key in keys:
            stated = known.get(key) if key not in HEIGHT_KEYS else None
            if not (unit := choice.unit or known.get(key)):
                raise FormatError(
                    f"map.height_column: the unit of {self._listed([key])} is not known; set "
                    "map.height_unit (--height-unit) to m or ft"
                )
            # Of `height_m` and `height_ft`, neither changes its unit unless it is the one named.
            units[key] = unit if choice.height else stated or unit
        return units

    def _unit_of(self, key: str) -> str | None:
        if key in HEIGHT_KEYS or (self._like_osm and _CUT_SHORT.get(key) == "height"):
            return self._plain_unit
        plain = self._plain[key]
        return "ft" if _FEET.fullmatch(plain) else "m" if _METRES.fullmatch(plain) else None

    def _floor_columns(self) -> list[str]:
        if self._choice.floors:
            return [self._named(self._choice.floors, "floors")]
        keys = [
            key
            for key, plain in self._plain.items()
            if _FLOORS.fullmatch(plain) or (self._like_osm and "levels" in _CUT_SHORT.get(key, ""))
        ]
        return sorted(keys, key=lambda key: key != "building:levels")

    def _named(self, column: str, what: str) -> str:
        if key_of(column) not in self._names:
            raise FormatError(
                f"map.{what}_column: there is no column {column!r}; name one of "
                f"{self._listed(list(self._names))}"
            )
        return key_of(column)

    def _likely(self) -> list[str]:
        return [
            key
            for key, plain in self._plain.items()
            if (_LIKE_HEIGHT.search(plain) or _LIKE_FLOORS.search(plain))
            and not _UNLIKELY.search(plain)
            and not (self._like_osm and key in _OTHER_TAGS)
        ]

    def _listed(self, keys: Sequence[str]) -> str:
        names = ", ".join(f"`{self._names[key]}`" for key in keys[:30])
        return f"{names}{', ...' * (len(keys) > 30)}" or "its columns, had it any"

    def translate(self, feature: Feature) -> Feature:
        """A feature with its heights under OpenStreetMap's tags, in metres."""
        return replace(feature, tags=self._translated(feature.tags))

    def _translated(self, own: Tags) -> Tags:
        dropped = (*HEIGHT_KEYS, "building:levels", *(() if self._like_osm else _OTHER_TAGS))
        tags = {_ALIASES.get(key, key): text for key, text in own.items() if key not in dropped}
        if self._like_osm and own.get("building:p") == "yes":  # cut short by a Shapefile
            tags["building:part"] = "yes"
        heights_m = (length_m(own.get(key, ""), unit) for key, unit in self._units.items())
        floors = [parse_levels(_decimal(own.get(key, ""))) for key in self._floors]
        unit = next(iter(self._units.values()), self._plain_unit)
        underside = tags.pop("min_height", "")
        found = {
            "height": next(filter(None, heights_m), None),
            "building:levels": next((count for count in floors if count is not None), None),
            "min_height": length_m(underside, unit) if unit and self._has_underside else None,
        }
        if found["building:levels"] == 0 and not self._like_osm:
            del found["building:levels"]  # a table's way to say "unknown"
        return tags | {key: f"{value:.10f}" for key, value in found.items() if value is not None}

    @property
    def seem_there(self) -> bool:
        """Whether any column holds heights or floors, or looks as if it did."""
        return bool(self._units or self._floors or self._likely())

    def describe(self) -> str:
        """The columns that are used, in a clause."""
        used = [
            f"{self._listed([key])} in {_UNIT_NAMES[unit]}" for key, unit in self._units.items()
        ] + [f"{self._listed([key])} in floors" for key in self._floors]
        roofs = f"heights from {', then '.join(used)}" if used else "no column of heights"
        undersides = [key for key in self._names if _ALIASES.get(key, key) == "min_height"]
        if undersides and self._has_underside:
            return f"{roofs}; undersides from {self._listed(undersides)}"
        return roofs

    def warnings(self, rows: Sequence[Tags], *, may_be_feet: bool) -> Iterator[str]:
        """What may have been missed or misread of some buildings' rows.

        Args:
            rows: Their columns, as the file has them.
            may_be_feet: Whether they come from where a plain `height` is often in feet.
        """
        pairs = [(own, self._translated(own)) for own in rows]
        guessed = [own for own, tags in pairs if tagged_height(tags, 1.0) is None]
        unused = [key for key in self._likely() if key not in (*self._units, *self._floors)]
        if likely := [key for key in unused if any(_is_amount(own, key) for own in guessed)]:
            yield (
                f"heights are guessed, though {self._listed(likely)} may hold them; set "
                "map.height_column and map.height_unit (--height-column, --height-unit m or ft), "
                "or map.floors_column (--floors-column)"
            )
        for key in (*self._units, *self._floors):
            values = (own[key] for own in rows if not means_unknown(own.get(key, "")))
            if junk := [text for text in values if not length_m(text, self._units.get(key, "m"))]:
                yield (
                    f"{len(junk):,} of the values in {self._listed([key])}, such as "
                    f"{junk[0][:30]!r}, cannot be right and are not used; mend them"
                )
        if not self._choice.unit and (doubt := self._doubt_of_metres(pairs, may_be_feet)):
            yield (
                f"{doubt}, so the heights may be in feet; set map.height_unit (--height-unit) to "
                "ft, or to m if they are not"
            )

    def _doubt_of_metres(self, pairs: Sequence[tuple[Tags, Tags]], may_be_feet: bool) -> str | None:
        """The evidence, if any, that heights which were taken as metres are in feet."""
        per_floor_m = [
            float(tags["height"]) / floors
            for _, tags in pairs
            if "height" in tags and (floors := float(tags.get("building:levels", 0)))
        ]
        if per_floor_m:
            typical_m = np.median(per_floor_m)
            is_tall = typical_m > _FEET_PER_FLOOR
            return f"its floors are typically {typical_m:.0f} m high" if is_tall else None
        rows = [own for own, _ in pairs if any(_is_amount(own, key) for key in HEIGHT_KEYS)]
        for key in filter(_UNIT_COLUMN.fullmatch, self._names):
            if any(own.get(key, "").lower() in ("ft", "feet", "foot") for own in rows):
                return f"{self._listed([key])} says feet"
        if rows and may_be_feet and self._plain_unit:
            return "a plain `height` names no unit, and North American data often has feet"
        return None


def _decimal(text: str) -> str:
    """A number without what spreadsheets add to it."""
    text = unicodedata.normalize("NFKC", text)
    try:
        number = float(text.removeprefix("'"))
    except ValueError:
        return text
    return f"{number:.10f}"


def length_m(text: str, unit: str) -> float | None:
    """A length in the column's unit, unless it names its own."""
    text = _decimal(text)
    return parse_length_m(f"{text} {unit}" if re.fullmatch(r"[\d.,]+", text) else text)


def _is_amount(tags: Tags, key: str) -> bool:
    return bool(length_m(tags.get(key, ""), "ft"))


def means_unknown(text: str) -> bool:
    """Microsoft writes -1, and others 0 or -9999."""
    return bool(re.fullmatch(r"|-.*|0[.,]?0* ?m?|unknown", _decimal(text).lower()))
