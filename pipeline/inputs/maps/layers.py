"""The features of one file, folder or archive, from whichever of its layers hold them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.streets import is_street
from pathskel.pipeline.geometry.window import Bounds
from pathskel.pipeline.inputs.maps.choice import building_layers, named, street_layers
from pathskel.pipeline.inputs.maps.columns import ColumnChoice, Columns
from pathskel.pipeline.inputs.maps.detect import Source, blaming
from pathskel.pipeline.inputs.maps.features import Feature, FormatError, MapData, is_building
from pathskel.pipeline.inputs.maps.kinds import is_overture, with_building_tags, with_street_tags
from pathskel.pipeline.inputs.maps.scan import NAME_A_CRS, Layer
from pathskel.pipeline.inputs.maps.survey import Survey
from pathskel.pipeline.inputs.maps.trees import TreeColumns, is_like_osm, tagged_trees, tree_layers

_NORTH_AMERICA = Bounds(-170.0, 18.0, -65.0, 72.0)


@dataclass(frozen=True)
class Wanted:
    """What to take from a map. Layers that are not named are chosen by evidence."""

    buildings: bool = True
    streets: bool = True
    layer: str | None = None
    layer_key: str = "layer"
    """The key of the `map` section that names the `layer`."""
    not_layer: str | None = None
    """A layer that only lends its heights."""
    streets_layer: str | None = None
    trees: bool = False
    """Whether to take the trees that are tagged as such."""
    trees_layer: str | None = None
    """A layer that only holds trees, and is left to `read_trees`."""
    columns: ColumnChoice = ColumnChoice()  # noqa: RUF009 (it is frozen)


def read_sources(sources: Sequence[Source], bounds: Bounds, wanted: Wanted) -> MapData:
    """The features of some layers that reach into a box. Raises FormatError."""
    names = [source.name for source in sources]
    for_buildings = named(names, wanted.layer, wanted.layer_key) if wanted.layer else None
    for_streets = (
        named(names, wanted.streets_layer, "streets_layer") if wanted.streets_layer else None
    )

    lenders = named(names, wanted.not_layer, "heights_layer") if wanted.not_layer else set()
    if wanted.trees_layer and len(names) > 1:
        lenders |= named(names, wanted.trees_layer, "trees_layer") - (for_buildings or set())

    def is_needed(source: Source) -> bool:
        if source.name in lenders:
            return False
        if source.name in (for_buildings or set()) | (for_streets or set()):
            return True
        seeks_buildings = wanted.buildings and not for_buildings
        seeks_streets = wanted.streets and not for_streets
        may_be_streets = "Polygon" not in source.shapes or not wanted.buildings
        return "Point" not in source.shapes and (
            seeks_buildings or (seeks_streets and may_be_streets)
        )

    osm, layers, of_points = [], [], {}
    for number, source in enumerate(sources):
        if is_needed(source):
            with blaming(source.label):
                found = source.read(bounds)
            if isinstance(found, Layer):
                layers.append(_numbered(found, number))
            elif not for_buildings or source.name in for_buildings:
                _refuse_lenders_feet(wanted)
                osm.append(_with_columns(found, wanted.columns))
            else:
                osm.append(
                    MapData(
                        _streets(found.features),
                        Survey(),
                        osm_numbers=found.osm_numbers,
                        trees=found.trees,
                    )
                )
        elif (
            wanted.trees
            and "Point" in source.shapes
            and (own := _of_points(source, number, bounds))
        ):
            of_points[source.name] = own
    if len(osm) > 1 or (osm and wanted.buildings and not for_buildings and _has_polygons(layers)):
        raise FormatError(
            f"map.{wanted.layer_key}: it holds several maps ({', '.join(names[:20])}); name one "
            "of its files instead"
        )
    if osm and not layers:
        return reduce(_joined, of_points.values(), osm[0])

    streets = [layer for layer in layers if layer.name in (for_streets or ())]
    others = [layer for layer in layers if layer not in streets] or layers
    if for_buildings:
        buildings = [layer for layer in layers if layer.name in for_buildings]
    else:
        buildings = building_layers(others, wanted.layer_key) if wanted.buildings else []
    if wanted.streets and not for_streets:
        streets = street_layers(layers, needed=not wanted.buildings)
    parts = [_of_layer(layer, layer in buildings, layer in streets, wanted) for layer in layers]
    if wanted.trees:
        parts = list(map(_with_trees, parts, layers))
    data = reduce(_joined, [*osm, *parts, *of_points.values()] or [MapData([], Survey())])
    accounted = lenders | of_points.keys()
    unread = [each.name for each in sources if not is_needed(each) and each.name not in accounted]
    return replace(data, notes=(*data.notes, *([f"not read: {', '.join(unread)}"] * bool(unread))))


def read_trees(sources: Sequence[Source], bounds: Bounds, layer: str | None) -> MapData:
    """The trees of a file that was given for them, or of its named `layer`. Raises FormatError."""
    names = [source.name for source in sources]
    chosen = named(names, layer, "trees_layer") if layer else names
    parts, layers = [], []
    for number, source in enumerate(sources):
        if source.name in chosen:
            with blaming(source.label):
                found = source.read(bounds)
            if isinstance(found, Layer):
                layers.append(_numbered(found, number))
            else:
                numbers = (max(*found.osm_numbers, _osm_number(found.trees)),)
                parts.append(MapData([], Survey(), osm_numbers=numbers, trees=found.trees))
    used = layers if layer else tree_layers(layers)
    unused = tuple(f"layer `{each.name}`: not used" for each in layers if each not in used)
    return reduce(_joined, [*parts, *map(_of_trees, used), MapData([], Survey(), notes=unused)])


def _of_trees(layer: Layer) -> MapData:
    label, rows = f"layer `{layer.name}`", layer.features + layer.points
    if layer.misplaced_points and not rows:
        raise FormatError(
            f"{layer.misplaced_points:,} of its points are not a longitude and a latitude; mend "
            f"them, or {NAME_A_CRS}"
        )
    number, warnings = _osm_number(layer.seen + layer.points), []
    columns = TreeColumns(layer)
    if is_like_osm(layer):
        trees = [
            replace(it, tags={**columns.sizes(it.tags), **it.tags}) for it in tagged_trees(layer)
        ]
        note = "trees by their tags"
    else:
        trees = list(map(columns.translate, rows))
        note = f"its rows are taken as trees; {columns.describe()}" if rows else "no row is near"
        is_american = any(_NORTH_AMERICA.meets(each.lines[0].points) for each in rows[:1])
        warnings += columns.warnings(may_be_feet=is_american and not number)
    if lost := layer.shapeless + layer.misplaced_points:
        warnings.append(f"{lost:,} of the rows have no readable shape, and are left out; mend them")
    return MapData(
        [],
        Survey(),
        osm_numbers=(number,) if trees else (),
        notes=(f"{label}: {note}",),
        warnings=tuple(f"{label}: {warning}" for warning in warnings),
        trees=trees,
    )


def _with_trees(data: MapData, layer: Layer) -> MapData:
    """What was taken of a layer, and its tagged trees but for those that became buildings."""
    built = {each.osm_id for each in data.features if is_building(each.tags)}
    trees = [each for each in tagged_trees(layer) if each.osm_id not in built]
    notes = [note for note in data.notes if not (trees and note.endswith(": not used"))]
    notes += [f"layer `{layer.name}`: trees by their tags"] * bool(trees)
    if layer.misplaced_points:
        notes.append(
            f"layer `{layer.name}`: {layer.misplaced_points:,} of the points have no readable "
            "position, so any trees among them are dropped"
        )
    return replace(data, trees=trees, notes=tuple(notes))


def _of_points(source: Source, number: int, bounds: Bounds) -> MapData | None:
    """The tagged trees in a layer of points. Few runs need them, so a fault there stops none."""
    try:
        with blaming(source.label):
            found = source.read(bounds) if source.has_tree_tags() else None
    except PathskelError as error:
        return MapData([], Survey(), notes=(f"any trees in `{source.name}` are dropped: {error}",))
    if not isinstance(found, Layer):
        return None
    unused = MapData([], Survey(), notes=(f"layer `{source.name}`: not used",))
    return _with_trees(unused, _numbered(found, number))


def _has_polygons(layers: Sequence[Layer]) -> bool:
    return any(layer.polygons for layer in layers)


def _numbered(layer: Layer, number: int) -> Layer:
    """From the second layer on, a row without an id of its own is `feature/LAYER.ROW`."""
    if number:
        for rows in (layer.features, layer.points):
            rows[:] = [
                replace(each, osm_id=each.osm_id.replace("feature/", f"feature/{number}."))
                for each in rows
            ]
    return layer


def _with_columns(data: MapData, choice: ColumnChoice) -> MapData:
    """OpenStreetMap's tags need no translating, unless the user names others."""
    if choice == ColumnChoice() or not data.features:
        return data
    names = {key: key for each in data.features for key in each.tags}
    columns = Columns(names, choice, like_osm=True, is_in_feet=False)
    features = list(map(columns.translate, data.features))
    return replace(data, features=features, notes=(columns.describe(),))


def _of_layer(layer: Layer, has_buildings: bool, has_streets: bool, wanted: Wanted) -> MapData:
    label = f"layer `{layer.name}`"
    features, survey, notes = [], Survey(), []
    warnings: list[str] = []
    if has_buildings:
        like_osm = layer.is_tagged or is_overture(layer)
        columns = Columns(
            layer.columns, wanted.columns, like_osm=like_osm, is_in_feet=layer.is_in_feet
        )
        translated = replace(layer, features=list(map(columns.translate, layer.features)))
        features = [f for f in with_building_tags(translated) if is_building(f.tags) or f.left_out]
        ids = {each.osm_id for each in features if not each.left_out}
        rows = [each.tags for each in layer.features if each.osm_id in ids]
        is_metric = _has_metric_source(layer)
        if is_metric:
            _refuse_lenders_feet(wanted)
        is_american = any(_NORTH_AMERICA.meets(each.lines[0].points) for each in features[:1])
        warnings += columns.warnings(rows, may_be_feet=is_american and not is_metric)
        # Among mostly tagged buildings, the other polygons may be woods that reach far beyond them.
        survey = (
            layer.tagged
            if len(layer.tagged) > len(layer.untagged)
            else layer.tagged | layer.untagged
        )
        which = (
            "buildings by their tags" if layer.is_tagged else "its polygons are taken as buildings"
        )
        notes.append(f"{label}: {which}; {columns.describe()}")
    if has_streets:
        features += _streets(with_street_tags(layer))
        notes.append(f"{label}: streets")
    elif has_buildings:
        features += [
            replace(each, left_out="a square, but the streets are not taken from its layer")
            for each in _streets(layer.features)
            if each.is_polygon
        ]
        if layer.lines and not layer.is_tagged:
            warnings.append(
                f"its lines ({layer.lines:,}) are not used; if they are streets, name the layer "
                "with map.streets_layer (--streets-layer), and if outlines, make them polygons"
            )
    if not has_buildings and wanted.buildings:
        taken = {each.osm_id for each in features}
        reason = f"in {label}, which is not that of the buildings"
        features += [
            replace(each, tags={}, left_out=reason)
            for each in layer.features
            if each.is_polygon and each.osm_id not in taken
        ]
    if not (has_buildings or has_streets):
        notes.append(f"{label}: not used")
        return MapData(features, survey, notes=tuple(notes))
    if layer.shapeless:
        warnings.append(
            f"{layer.shapeless:,} of the rows have no readable shape, and are left out; if they "
            "are buildings or streets, mend them or export the file again"
        )
    warnings = [f"{label}: {warning}" for warning in warnings]
    return MapData(
        features,
        survey,
        date=layer.date,
        osm_numbers=(_osm_number(layer.seen),),
        notes=tuple(notes),
        warnings=tuple(warnings),
        building_points=[each for each in layer.points if has_buildings and is_building(each.tags)],
    )


def _has_metric_source(layer: Layer) -> bool:
    """Whether a layer is OpenStreetMap's, Overture's or, with a `confidence`, Microsoft's."""
    return bool(_osm_number(layer.seen)) or is_overture(layer) or "confidence" in layer.columns


def _refuse_lenders_feet(wanted: Wanted) -> None:
    """Feet that were meant for the first map must not shrink a second one that is in metres."""
    if wanted.layer_key == "heights_layer" and wanted.columns == ColumnChoice(unit="ft"):
        raise FormatError(
            "map.height_unit describes this second map, whose source has metres; clear it "
            "(--height-unit ''), and call a column of feet in the first map `height_ft`"
        )


def _streets(features: Sequence[Feature]) -> list[Feature]:
    return [each for each in features if is_street(each.tags) and not is_building(each.tags)]


def _osm_number(rows: Sequence[Feature]) -> int:
    """The highest OpenStreetMap id of some rows, if most of them have one."""
    texts = (each.tags.get("osm_id") or each.tags.get("osmid") or each.osm_id for each in rows)
    found = [re.fullmatch(r"(?:node/|way/|relation/|\[|-)?(\d+)(,.*)?", text) for text in texts]
    numbers = [int(match[1]) for match in found if match]
    return max(numbers) if len(numbers) > len(found) / 2 else 0


def _joined(one: MapData, other: MapData) -> MapData:
    return replace(
        one,
        features=one.features + other.features,
        survey=one.survey | other.survey,
        date=one.date or other.date,
        osm_numbers=one.osm_numbers + other.osm_numbers,
        notes=one.notes + other.notes,
        warnings=one.warnings + other.warnings,
        trees=one.trees + other.trees,
        building_points=one.building_points + other.building_points,
    )
