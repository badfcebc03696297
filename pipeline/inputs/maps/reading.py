"""A city's map as the `map` section describes it: a file, and others for what it lacks."""

from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from pathskel.common.credit import Credit
from pathskel.common.errors import PathskelError
from pathskel.pipeline.city.heights import HeightRules
from pathskel.pipeline.city.trees import TreeSizes
from pathskel.pipeline.geometry.window import NOWHERE, Bounds
from pathskel.pipeline.inputs.maps.columns import ColumnChoice
from pathskel.pipeline.inputs.maps.detect import Finder, blaming
from pathskel.pipeline.inputs.maps.features import Feature, MapData
from pathskel.pipeline.inputs.maps.files import closing, files_of, writes_ahead
from pathskel.pipeline.inputs.maps.layers import Wanted, read_sources, read_trees
from pathskel.pipeline.inputs.maps.survey import Survey
from pathskel.pipeline.params.map import FILE_KEYS, MapParams

# A converter numbers its ways from 1 or -1. OpenStreetMap passed this number in 2006.
_SURELY_OSM = 1_000_000
_RENAME_A_COLUMN = (
    "the keys for columns describe the second map while there is one; in the first, call the "
    "column `height_m`, `height_ft` or `floors` instead"
)


@dataclass(frozen=True)
class CityMap:
    """What was read of all of a map's files."""

    data: MapData
    streets: list[Feature]
    expects_streets: bool
    """Whether the user named a file or a layer of streets."""
    second_map: list[Feature] | None
    """The buildings that lend their heights."""
    credit: Credit
    trees: list[Feature]
    expects_trees: bool
    """Whether the user named a file or a layer of trees."""
    tree_sizes: TreeSizes


def map_paths(params: MapParams, root: Path) -> dict[str, Path]:
    """The path of each key that names a file."""
    typed = {key: getattr(params, key) for key in FILE_KEYS}
    return {key: root / text for key, text in typed.items() if text}


def unwatched(params: MapParams, root: Path) -> list[Path]:
    """The files of a map that lie outside `file`, such as a Shapefile's table."""
    paths = map_paths(params, root)
    files = (file for path in paths.values() for file in files_of(path))
    return [file for file in files if not _is_within(file, paths["file"])]


def check_logs_are_watched(params: MapParams, root: Path) -> None:
    """Refuse a database whose write-ahead log would appear outside `file`, where DVC cannot look.

    Switching to such a log changes the database itself, so DVC then runs this check again.
    """
    paths = map_paths(params, root)
    for key, path in paths.items():
        for file in filter(Path.is_file, files_of(path)):
            if writes_ahead(file) and paths["file"].resolve() not in file.resolve().parents:
                raise PathskelError(
                    f"map.{key}: {file.name} is in SQLite's WAL mode, in which DVC would miss an "
                    f"edit; {closing(file)}"
                )


def _is_within(file: Path, path: Path) -> bool:
    return file == path or (file.is_relative_to(path) and ".." not in file.relative_to(path).parts)


def height_rules(params: MapParams) -> HeightRules:
    """The heights to assume."""
    return HeightRules(params.level_height_m, params.default_height_m)


def survey_map(params: MapParams, root: Path, *, source: str) -> Survey:
    """Where all of a map's buildings lie. Paths start at `root`, and `source` names `file`."""
    wanted = replace(_of_main_file(params), columns=ColumnChoice(), trees=False)
    return _read("file", wanted, params, root, NOWHERE, source).survey


def read_map(params: MapParams, root: Path, bounds: Bounds, *, source: str) -> CityMap:
    """The features that reach into a box. Paths start at `root`, and `source` names `file`."""
    main = _read("file", _of_main_file(params), params, root, bounds, source)
    streets, second_map, trees = read_second_files(params, root, bounds)
    if params.trees_layer and not params.trees_file:
        trees = _read("file", None, params, root, bounds, source)
    if params.heights_layer and not params.heights_file:
        second_map = _read("file", _of_second_map(params), params, root, bounds, source)
    if second_map and any("map.height_unit" in warning for warning in main.warnings):
        main = replace(main, warnings=(*main.warnings, _RENAME_A_COLUMN))
    parts = [part for part in (main, streets, second_map, trees) if part]
    data = replace(
        main,
        notes=tuple(note for part in parts for note in part.notes),
        warnings=tuple(warning for part in parts for warning in part.warnings),
    )
    expects_streets = bool(params.streets_file or params.streets_layer)
    credit = _credit([number for part in parts for number in part.osm_numbers], params)
    return CityMap(
        data,
        (streets or main).features,
        expects_streets,
        second_map.features if second_map else None,
        credit,
        (trees or main).trees,
        trees is not None,
        TreeSizes(
            params.tree_height_m,
            params.wood_height_m,
            params.crown_diameter_ratio,
            params.crown_base_ratio,
        ),
    )


def read_second_files(
    params: MapParams, root: Path, bounds: Bounds
) -> tuple[MapData | None, MapData | None, MapData | None]:
    """What the files of streets, heights and trees hold within a box, where they are given."""
    of_streets = Wanted(buildings=False, streets_layer=params.streets_layer)
    files = {"streets_file": of_streets, "heights_file": _of_second_map(params), "trees_file": None}
    streets, heights, trees = (
        _read(key, wanted, params, root, bounds, source)
        if (source := getattr(params, key))
        else None
        for key, wanted in files.items()
    )
    return streets, heights, trees


def _of_second_map(params: MapParams) -> Wanted:
    return Wanted(
        streets=False,
        layer=params.heights_layer,
        layer_key="heights_layer",
        columns=_columns(params),
    )


def _columns(params: MapParams) -> ColumnChoice:
    return ColumnChoice(params.height_column, params.floors_column, params.height_unit)


def _of_main_file(params: MapParams) -> Wanted:
    return Wanted(
        layer=params.layer,
        not_layer=None if params.heights_file else params.heights_layer,
        streets=not params.streets_file,
        streets_layer=None if params.streets_file else params.streets_layer,
        trees=not (params.trees_file or params.trees_layer),
        trees_layer=None if params.trees_file else params.trees_layer,
        columns=ColumnChoice() if params.heights_file or params.heights_layer else _columns(params),
    )


def _read(
    key: str, wanted: Wanted | None, params: MapParams, root: Path, bounds: Bounds, label: str
) -> MapData:
    """What is `wanted` of the file that a key names. None wants its trees alone."""
    paths = map_paths(params, root)
    path = paths[key]
    if not path.exists():
        raise PathskelError(f"{label}: map.{key}: no such file; correct the path")
    others = tuple(each for each in paths.values() if key == "file" and path in each.parents)
    with TemporaryDirectory(prefix="pathskel-") as scratch, blaming(label):
        finder = Finder(Path(scratch), params.crs, takes_points=key == "trees_file")
        sources = finder.sources(path, label, leave_out=others)
        if wanted is None:
            data = read_trees(sources, bounds, params.trees_layer)
        else:
            data = read_sources(sources, bounds, wanted)
    skipped = [f"not maps: {', '.join(finder.passed_over[:20])}"] if finder.passed_over else []
    prefix = "" if key == "file" else f"map.{key}: "
    return replace(
        data,
        notes=tuple(prefix + note for note in (*data.notes, *skipped)),
        warnings=tuple(prefix + warning for warning in data.warnings),
    )


def _credit(osm_numbers: list[int], params: MapParams) -> Credit:
    """The user's word counts against a mere format, but not against OpenStreetMap's own ids."""
    stated = bool(params.credit or params.licence)
    from_osm = [number > (_SURELY_OSM if stated else 0) for number in osm_numbers]
    return Credit(any(from_osm), stated or not all(from_osm), params.credit, params.licence)
