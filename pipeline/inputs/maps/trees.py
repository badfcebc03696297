"""Which rows of a layer are trees, and which columns hold their sizes."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from pathskel.pipeline.inputs.maps.choice import name_one
from pathskel.pipeline.inputs.maps.columns import length_m, means_unknown
from pathskel.pipeline.inputs.maps.features import Feature, FormatError, Tags, tree_kind
from pathskel.pipeline.inputs.maps.scan import Layer

_NAMES = re.compile(r"(?<!s)tree|wood|forest|canopy|b(a|ä|ae)um|arbre|[aá]rbol|alberi|bomen|puut")
_GEOFABRIK_CLASSES = {"tree": "tree", "forest": "wood"}
# These are for a column's name in lower case, without spaces and punctuation.
_UNIT = "(?:(?:in|en)?(?P<unit>m|met(?:er|re)s?|ft|feet))*"  # a row of units may repeat it
_SIZES = {
    "height": "(?:tree|total|est|baum)?(?:height|hgt|ht|h(?:ö|oe|o)he)|hauteur|altura|altezza"
    "|(?:boom)?hoogte|korkeus|h(?:ö|o)jd",
    "diameter_crown": "diameterc(?:rown)?|(?:crown|canopy)(?:diameter|diam?|width|spread)|spread"
    "|kronendurchmesser|kronedurch",
    "min_height": "minheight|crownbase(?:height)?",
}
_LIKE_A_SIZE = re.compile(r"heig|hgt|h(ö|oe)he|hauteur|crown|canopy|spread|krone")
_RENAME = (
    "name the columns `height_m` and `crown_diameter_m`, or `height_ft` and `crown_diameter_ft`"
)


def tree_layers(layers: Sequence[Layer]) -> list[Layer]:
    """The layers of a file of trees that hold them, going by their tags and their names."""
    found = [each for each in layers if is_like_osm(each) or _NAMES.search(each.name.lower())]
    if not found and len(layers) > 1:
        remedy = name_one([layer.name for layer in layers], "trees_layer")
        raise FormatError(f"map.trees_layer: it is not clear which layer holds them; {remedy}")
    return found or list(layers)


def is_like_osm(layer: Layer) -> bool:
    """Whether a layer says what its rows are, as OpenStreetMap does."""
    rows = layer.seen + layer.points
    is_export = any(each.tags.keys() & {"fclass", "other_tags", "@id"} for each in rows)
    return is_export or layer.is_tagged or layer.has_highways or any(map(_tagged, rows))


def _tagged(row: Feature) -> Feature | None:
    if natural := _GEOFABRIK_CLASSES.get(row.tags.get("fclass", "")):
        row = replace(row, tags={**row.tags, "natural": natural})
    kind = tree_kind(row.tags)
    return row if kind == "tree" or (kind and not _is_point(row)) else None


def _is_point(row: Feature) -> bool:
    return len(row.lines[0].points) == 1


def tagged_trees(layer: Layer) -> list[Feature]:
    """The rows with the tags of a tree, a row or a wood. Exports repeat a closed way as a line."""
    found = list(filter(None, map(_tagged, layer.features + layer.points)))
    polygons = {each.osm_id for each in found if each.is_polygon}
    return [each for each in found if each.is_polygon or each.osm_id not in polygons]


class TreeColumns:
    """The sizes in a layer whose every row is a tree, a row or a wood, as in a city's register."""

    def __init__(self, layer: Layer) -> None:
        self._names: Mapping[str, str] = layer.point_columns | layer.columns
        self._used: dict[str, tuple[str, str]] = {}  # for each tag, its column and unit
        self._has_bare_name = False
        for key in sorted(self._names, key=len, reverse=True):  # a name with a unit goes first
            for tag, pattern in _SIZES.items():
                match = re.fullmatch(f"(?:{pattern}){_UNIT}", re.sub(r"[\W_]", "", key))
                if match and tag not in self._used and (match["unit"] or not layer.is_in_feet):
                    self._used[tag] = key, "ft" if match["unit"] in ("ft", "feet") else "m"
                    self._has_bare_name |= not match["unit"]

    def translate(self, row: Feature) -> Feature:
        """A row with OpenStreetMap's tags."""
        natural = "wood" if row.is_polygon else "tree" if _is_point(row) else "tree_row"
        return replace(row, tags={"natural": natural, **self.sizes(row.tags)})

    def sizes(self, own: Tags) -> Tags:
        """A row's sizes as OpenStreetMap's tags."""
        sizes = {}
        for tag, (key, unit) in self._used.items():
            if not means_unknown(text := own.get(key, "")):
                text = re.sub(r"^[\d.,]+ ?[-–] ?(?=\d)", "", text)  # of a class, its upper end
                sizes[tag] = f"{size_m:f}" if (size_m := length_m(text, unit)) else text
        return sizes

    def describe(self) -> str:
        """The columns that are used, in a clause."""
        used = [
            f"{tag} from `{self._names[key]}` in {'feet' if unit == 'ft' else 'metres'}"
            for tag, (key, unit) in sorted(self._used.items())
        ]
        return ", ".join(used) or "no column of sizes"

    def warnings(self, *, may_be_feet: bool) -> list[str]:
        """What may have been missed or misread."""
        warnings = []
        used = {key for key, _ in self._used.values()}
        likely = [name for key, name in self._names.items() if _LIKE_A_SIZE.search(key)]
        unused = [name for name in likely if name not in map(self._names.get, used)]
        if unused and not self._used.keys() >= {"height", "diameter_crown"}:
            listed = ", ".join(f"`{name}`" for name in unused[:10])
            warnings.append(f"sizes are guessed, though {listed} may hold them; {_RENAME}")
        if may_be_feet and self._has_bare_name:
            warnings.append(
                f"its sizes name no unit, and North American data often has feet; {_RENAME}"
            )
        return warnings
