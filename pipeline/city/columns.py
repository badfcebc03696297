"""Which columns of a layer hold the sizes of its buildings or trees, and in which unit.

A unit is never guessed. Every fault is a ValueError that names the key that answers it.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pathskel.pipeline.city.tags import HEIGHT_KEYS, parse_length_m, parse_levels, tagged_height
from pathskel.pipeline.inputs import heads
from pathskel.pipeline.inputs.features import Feature, Tags
from pathskel.pipeline.inputs.map_layers import key_of
from pathskel.pipeline.inputs.table import METRES_PER, is_missing
from pathskel.pipeline.params.map import MapParams, flag_of

_OTHER_TAGS = ("maxheight", "roof:height", "roof:levels")  # of OpenStreetMap and Overture
# OpenStreetMap's tags in their order, and as a Shapefile cuts them short.
_OSM_HEIGHTS = (*HEIGHT_KEYS, "building:h")
_OSM_FLOORS = ("building:levels", "building:l", "buildingle")
_ALIASES = {
    "minlevel": "building:min_level",
    "min_floor": "building:min_level",
    "facade_material": "building:facade:material",
}
_ROOF_STATISTIC = re.compile(r"max|avg|mean|median")
_GROUND = re.compile(
    r"(?<!above)(?<!below)(?<!under)ground(?!floor|area)|terrain|maaiveld|boden|gelande|sol$"
    r"|^(base)?elev|^base$|zmin|minz|^abs.*min"
)
_OTHER_UNITS = {"cm", "mm", "dm", "inch", "inches", "yd", "yards"}
_BEFORE_UPPER_END = re.compile(r"^\D*[\d.,]+ ?m? ?(?:[-–à]|tot?|bis|and) ?(?=\d)|^[<>]=? ?")
_FEET_PER_FLOOR = 7.0  # no storey is this many metres high, and few are fewer feet
_UNIT_NAMES = {"m": "metres", "ft": "feet"}
_TREE_SIZES = {  # for each tag, its quantity and the key that names its column
    "height": ("tree height", "tree_height_column"),
    "diameter_crown": ("crown diameter", "crown_diameter_column"),
    "min_height": ("crown base", "crown_base_column"),
}


@dataclass(frozen=True)
class ColumnChoice:
    """What the user said of a layer of buildings."""

    height: str | None = None
    floors: str | None = None
    ground: str | None = None
    unit: str | None = None


class _Lengths(NamedTuple):
    """A column of lengths: its tag, its unit, and the tag of a column that gives each row's own."""

    key: str
    unit: str | None
    unit_key: str | None = None

    def unit_in(self, row: Tags) -> str:
        return heads.unit_of(row.get(self.unit_key or "", "")) or self.unit or "m"

    def of(self, row: Tags) -> float | None:
        return _length_m(row.get(self.key, ""), self.unit_in(row))

    def describe(self, names: Mapping[str, str]) -> str:
        unit = f"the unit of `{names[self.unit_key]}`" if self.unit_key else None
        return f"`{names[self.key]}` in {unit or _UNIT_NAMES[self.unit or 'm']}"


def key_and_flag(key: str) -> str:
    """A key of the `map` section and its option, for a message that puts backticks around them."""
    return f"map.{key}` or `{flag_of(key)}"


def _lengths(
    key: str, names: Mapping[str, str], rows: Sequence[Tags], stated: str | None, unit_key: str
) -> _Lengths:
    """A column with what its head and its cells say of its unit, and what the user has `stated`."""
    head = names[key]
    if _OTHER_UNITS.intersection(heads.words(head)):
        raise ValueError(f"`{head}` is not in metres or feet; convert it")
    if own := heads.unit_of(head):
        return _Lengths(key, own)
    # A Shapefile cuts `height_unit` to ten letters.
    of_own = re.compile(f"({heads.bare(head)}|z|vertical|length)(uni|units?|uom)")
    beside = [it for it in names if of_own.fullmatch(heads.bare(it))]
    named, plain = heads.candidates(names, "unit of height")
    for column in (*beside, *named, *plain):  # a plain `units` may count a building's flats
        cells = {row.get(column, "") for row in rows if _length_m(row.get(key, ""), "ft")}
        units = set(map(heads.unit_of, cells))
        is_of_lengths = column not in plain or len(units) > 1 or cells & _OTHER_UNITS
        if None in units and is_of_lengths and not stated:
            odd = min(cell for cell in cells if not heads.unit_of(cell))
            raise ValueError(
                f"`{names[column]}` has {odd[:20]!r}, which is neither m nor ft; mend it, or give "
                f"the unit of such rows with `{key_and_flag(unit_key)}`"
            )
        if units - {None}:
            return _Lengths(key, stated or "m", column)
    return _Lengths(key, stated or ("m" if heads.is_metric(head) else None))


def _feet_elsewhere(names: Mapping[str, str], rows: Sequence[Tags]) -> str:
    """The doubt that a column of any name raises by saying feet, or else nothing."""
    saying = (key for row in rows for key, cell in row.items() if cell.lower() in ("ft", "feet"))
    return next((f"`{names[key]}` says feet" for key in saying if key in names), "")


def _ask_for_unit(doubt: str, key: str) -> ValueError:
    return ValueError(f"{doubt}; set `{key_and_flag(key)}` to m or ft")


def _may_be_feet(head: str, doubt: str, key: str) -> ValueError:
    return _ask_for_unit(f"`{head}` names no unit and may be in feet, as {doubt}", key)


def _listed(names: Collection[str]) -> str:
    return ", ".join(f"`{name}`" for name in list(names)[:30]) + ", ..." * (len(names) > 30)


def _offer(names: Mapping[str, str], rows: Sequence[Tags], key: str) -> str:
    """A clause with the columns of numbers, since a head in any language may be the one."""
    numeric = [name for own, name in names.items() if any(_has_number(row, own) for row in rows)]
    return f" (`{key_and_flag(key)}` can name one of {_listed(numeric)})" * bool(numeric)


def _has_number(row: Tags, key: str) -> bool:
    return _number(row.get(key, "")) > 0


def has_heights(names: Collection[str]) -> bool:
    """Whether any of a layer's columns holds heights or floors, or looks as if it did."""
    return any(
        heads.likely(names, quantity) or any(heads.candidates(names, quantity))
        for quantity in ("building height", "floors")
    )


class BuildingColumns:
    """The columns of heights and floors in one layer.

    Args:
        names: The file's name for each tag.
        rows: The buildings near the window, as the file has them.
        choice: What the user said.
        like_osm: Whether the layer follows OpenStreetMap's tags, as Overture does too.
        doubt: Why a plain `height` may not be in metres, as OpenStreetMap and others have it.
            With None it surely is, and with "" it is unless the floors say otherwise.
    """

    def __init__(
        self,
        names: Mapping[str, str],
        rows: Sequence[Tags],
        choice: ColumnChoice,
        *,
        like_osm: bool,
        doubt: str | None,
    ) -> None:
        self._names, self._rows, self._choice, self._like_osm = names, rows, choice, like_osm
        self._heads = [name for key, name in names.items() if not (like_osm and key in _OTHER_TAGS)]
        self._ground = self._named("ground_column", choice.ground)
        self._floors = self._floor_columns()
        self._heights = self._height_columns()
        if self._ground and not self._heights:
            key = key_and_flag("height_column")
            raise ValueError(f"map.ground_column needs a column of roofs; name it with `{key}`")
        # Beside `max_height`, `min_height` is the roof's lowest point, and no underside.
        roofs = [head for rank in heads.candidates(self._heads, "building height") for head in rank]
        is_of_roof = self._ground or any(_ROOF_STATISTIC.search(head.lower()) for head in roofs)
        self._undersides = list(map(key_of, heads.candidates(self._heads, "underside")[0]))
        self._underside = None
        if self._undersides and not is_of_roof:
            own_unit = heads.unit_of(names[key := self._undersides[0]])
            like_roof = next(iter(self._heights), _Lengths(key, choice.unit))._replace(key=key)
            self._underside = _Lengths(key, own_unit) if own_unit else like_roof
        if doubt is not None and any(each.unit is None for each in self._heights):
            self._check_metres(doubt)

    def _named(self, key: str, named: str | None) -> str | None:
        every = list(self._names.values())
        return key_of(heads.named_column(every, named, key_and_flag(key))) if named else None

    def _floor_columns(self) -> list[str]:
        if named := self._named("floors_column", self._choice.floors):
            return [named]
        tags = [key for key in _OSM_FLOORS if self._like_osm and key in self._names]
        others = [head for head in self._heads if key_of(head) not in tags]
        found = heads.find_column(others, "floors", key_and_flag("floors_column"))
        return tags + ([key_of(found)] if found else [])

    def _height_columns(self) -> list[_Lengths]:
        """Those that give a height, in order. Only a plain `height` is left without a unit."""
        choice, names = self._choice, self._names
        plain = [key for key in (_OSM_HEIGHTS if self._like_osm else HEIGHT_KEYS) if key in names]

        def lengths(key: str) -> _Lengths:
            return _lengths(key, names, self._rows, choice.unit, "height_unit")

        if named := self._named("height_column", choice.height):
            found = lengths(named)
            if not (found.unit or named in plain):
                raise _ask_for_unit(f"the unit of `{names[named]}` is not known", "height_unit")
            return [found if found.unit_key else found._replace(unit=choice.unit or found.unit)]
        tags = plain if self._like_osm else []
        others = [head for head in self._heads if key_of(head) not in tags]
        ranks = [
            [head for head in rank if key_of(head) in plain or lengths(key_of(head)).unit]
            for rank in heads.candidates(others, "building height")
        ]
        fitting = next(filter(None, ranks), [names[key] for key in plain if key not in tags])
        key = key_and_flag("height_column")
        if choice.unit and not (tags or fitting):
            fitting = heads.likely(others, "building height")
            if not fitting:
                raise ValueError(
                    f"map.height_unit is set, but no column looks like heights; set `{key}` to one "
                    f"of {_listed(others) or 'its columns, had it any'}"
                )
        head = heads.only_column(fitting, "heights", key)
        return list(map(lengths, tags + ([key_of(head)] if head else [])))

    def _check_metres(self, doubt: str) -> None:
        translated = map(self._translated, self._rows)
        per_floor_m = [
            float(tags["height"]) / floors
            for tags in translated
            if "height" in tags and (floors := float(tags.get("building:levels", 0)))
        ]
        if per_floor_m:
            floor_m = float(np.median(per_floor_m))
            doubt = f"its floors would be {floor_m:.0f} m high" if floor_m > _FEET_PER_FLOOR else ""
        doubt = doubt or _feet_elsewhere(self._names, self._rows)
        plain = next(each for each in self._heights if each.unit is None)
        cells = (row.get(plain.key, "") for row in self._rows)
        if doubt and any(_length_m(cell, "m") != _length_m(cell, "ft") for cell in cells):
            raise _may_be_feet(self._names[plain.key], doubt, "height_unit")

    def translate(self, feature: Feature) -> Feature:
        """A feature with its heights under OpenStreetMap's tags, in metres."""
        return replace(feature, tags=self._translated(feature.tags))

    def _translated(self, own: Tags) -> Tags:
        others = () if self._like_osm else _OTHER_TAGS
        dropped = (*HEIGHT_KEYS, "building:levels", *self._undersides, *others)
        tags = {_ALIASES.get(key, key): text for key, text in own.items() if key not in dropped}
        if self._like_osm and own.get("building:p") == "yes":  # cut short by a Shapefile
            tags["building:part"] = "yes"
        floors = [parse_levels(_decimal(own.get(key, ""))) for key in self._floors]
        found = {
            "height": next(filter(None, (self._height_m(it, own) for it in self._heights)), None),
            "building:levels": next((count for count in floors if count is not None), None),
            "min_height": self._underside and self._underside.of(own),
        }
        if found["building:levels"] == 0 and not (self._like_osm or "building:part" in own):
            del found["building:levels"]  # a table's way to say "unknown"
        return tags | {key: f"{value:.10f}" for key, value in found.items() if value is not None}

    def _height_m(self, column: _Lengths, row: Tags) -> float | None:
        if self._ground is None:
            return column.of(row)
        return parse_length_m(f"{self._above_m(column, self._ground, row):f}")

    def _above_m(self, roof: _Lengths, ground: str, row: Tags) -> float:
        """A roof's level less the ground's, which is in the same unit unless it names its own."""
        unit = roof.unit_in(row)
        ground_m = _level_m(row.get(ground, ""), heads.unit_of(self._names[ground]) or unit)
        return _level_m(row.get(roof.key, ""), unit) - ground_m

    def describe(self) -> str:
        """The columns that are used, in a clause."""
        less = f" less `{self._names[self._ground]}`" if self._ground else ""
        used = [each.describe(self._names) + less for each in self._heights]
        used += [f"`{self._names[key]}` in floors" for key in self._floors]
        if not used:
            return f"no column of heights{_offer(self._names, self._rows, 'height_column')}"
        roofs = f"heights from {', then '.join(used)}"
        if self._underside:
            return f"{roofs}; undersides from `{self._names[self._underside.key]}`"
        return roofs

    def warnings(self) -> Iterator[str]:
        """What may have been missed or misread."""
        names, rows = self._names, self._rows
        guessed = [own for own in rows if tagged_height(self._translated(own), 1.0) is None]
        used = (*(each.key for each in self._heights), *self._floors, self._ground)
        unused = [head for head in self._heads if key_of(head) not in used]
        if likely := [
            head
            for head in unused
            if has_heights([head]) and any(_has_number(own, key_of(head)) for own in guessed)
        ]:
            yield (
                f"heights are guessed, though {_listed(likely)} may hold them; set "
                "map.height_column and map.height_unit (--height-column, --height-unit m or ft), "
                "with map.ground_column (--ground-column) if they are above sea level, or set "
                "map.floors_column (--floors-column)"
            )
        for column in (*self._heights, *(_Lengths(key, "m") for key in self._floors)):
            read = self._height_m if column in self._heights else _Lengths.of
            given = (own for own in rows if not _means_unknown(own.get(column.key, "")))
            if junk := [own[column.key] for own in given if not read(column, own)]:
                over = f" over `{names[self._ground]}`" if self._ground else ""
                yield (
                    f"{len(junk):,} of the values in `{names[column.key]}`, such as "
                    f"{junk[0][:30]!r}, cannot be right{over} and are not used; mend them"
                )
        if self._heights and not self._ground and (self._choice.height or not self._like_osm):
            roof = self._heights[0]
            for head in (head for head in unused if _GROUND.search(heads.bare(head))):
                above = [self._above_m(roof, key_of(head), own) for own in rows]
                if any(each > 0 for each in above) and not any(each < 0 for each in above):
                    yield (
                        f"`{names[roof.key]}` always exceeds `{head}`; only if the roofs are above "
                        f"sea level, name the ground's with `{key_and_flag('ground_column')}`"
                    )


class TreeColumns:
    """The sizes in a layer of trees, as in a city's register.

    Args:
        names: The file's name for each tag.
        rows: The trees near the window, as the file has them.
        params: With the columns and the unit that the user named.
        doubt: Why a size that names no unit may not be in metres, as for `BuildingColumns`.
    """

    def __init__(
        self, names: Mapping[str, str], rows: Sequence[Tags], params: MapParams, doubt: str | None
    ) -> None:
        self._names, self._rows, self._used = names, rows, dict[str, _Lengths]()
        for tag, (quantity, key) in _TREE_SIZES.items():
            named = getattr(params, key)
            if head := heads.find_column(list(names.values()), quantity, key_and_flag(key), named):
                if not named:
                    heads.only_column([head, *self._legends(head)], quantity, key_and_flag(key))
                self._used[tag] = _lengths(key_of(head), names, rows, params.tree_unit, "tree_unit")
        if doubt is not None:
            in_feet = [f"`{names[it.key]}` is" for it in self._used.values() if it.unit == "ft"]
            doubt = doubt or next(iter(in_feet), "") or _feet_elsewhere(names, rows)
        for column in self._used.values():
            if doubt and rows and column.unit is None:
                raise _may_be_feet(names[column.key], doubt, "tree_unit")

    def _legends(self, head: str) -> list[str]:
        """The columns that spell out sizes such as `6-10 m`, for which a head may hold codes."""
        return [
            name
            for key, name in self._names.items()
            if name != head
            and heads.bare(name).startswith(heads.bare(head))
            and any(re.search(r"\d ?(m|ft|feet)", row.get(key, "")) for row in self._rows)
        ]

    def sizes(self, own: Tags) -> Tags:
        """A row's sizes as OpenStreetMap's tags. Of a class such as `10-15`, the upper end."""
        sizes = {}
        for tag, column in self._used.items():
            if not _means_unknown(text := own.get(column.key, "")):
                size_m = _length_m(_BEFORE_UPPER_END.sub("", text), column.unit_in(own))
                sizes[tag] = f"{size_m:f}" if size_m else text
        return sizes

    def describe(self) -> str:
        """The columns that are used, in a clause."""
        used = [f"{tag} from {it.describe(self._names)}" for tag, it in sorted(self._used.items())]
        offer = "" if used else _offer(self._names, self._rows, "tree_height_column")
        return ", ".join(used) or f"no column of sizes{offer}"

    def warnings(self) -> Iterator[str]:
        """What may have been missed."""
        used = {column.key for column in self._used.values()}
        unused = [name for key, name in self._names.items() if key not in used]
        for tag, (quantity, key) in _TREE_SIZES.items():
            if tag not in self._used and (likely := heads.likely(unused, quantity)):
                yield (
                    f"each {quantity} is guessed, though {_listed(likely)} may hold it; name the "
                    f"column with `{key_and_flag(key)}`"
                )


def _number(text: str) -> float:
    """A number without what spreadsheets add to it, or else NaN."""
    plain = unicodedata.normalize("NFKC", text).removeprefix("'").replace("−", "-")
    try:
        return float(plain.replace(",", "."))
    except ValueError:
        return parse_length_m(plain) or math.nan


def _level_m(text: str, unit: str) -> float:
    """A level above or below the sea in the column's unit, unless it names its own; or else NaN."""
    if unit == "ft":  # where feet are used, 1,250 is not 1.25
        text = re.sub(r"(?<=\d),(?=\d{3})", "", text)
    return _number(text) * METRES_PER[unit if text[-1:].isdigit() else "m"]


def _decimal(text: str) -> str:
    """Text as OpenStreetMap would have it, without an exponent or a spreadsheet's apostrophe."""
    text = unicodedata.normalize("NFKC", text).removeprefix("'")
    return f"{float(text):.10f}" if re.fullmatch(r"[-+]?\d+\.?\d*([eE][-+]?\d+)?", text) else text


def _length_m(text: str, unit: str) -> float | None:
    """A length in the column's unit, unless it names its own."""
    text = _decimal(text)
    if re.fullmatch(r"[\d.,;~ –-]*\d", text):  # each of a list or a range is in that unit
        text = re.sub(r"(?<=\d)(?=;|$)", f" {unit}", re.sub(r"(?<=\d) ?[-–] ?|, ", ";", text))
    return parse_length_m(text)


def _means_unknown(text: str) -> bool:
    """Microsoft writes -1, and others 0 or -9999."""
    return is_missing(text) or _number(text) <= 0 or text.lower() in ("unknown", "0 m")
