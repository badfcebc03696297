"""The `map` stage: freeze a window's buildings and streets as GeoParquet."""

import hashlib
from dataclasses import asdict

from pathskel.common.atomic import replacing_folder, write_json
from pathskel.common.credit import Credit
from pathskel.common.errors import PathskelError
from pathskel.common.progress import say
from pathskel.pipeline.city.osm.extract import extract, needed_bounds
from pathskel.pipeline.city.osm.formats.detect import read_map_file
from pathskel.pipeline.city.osm.heights import HeightRules
from pathskel.pipeline.city.osm.window import Window
from pathskel.pipeline.workspace import City


def run(city: City) -> None:
    """Write buildings.parquet, streets.parquet and map.json."""
    params = city.params.map
    if params.file is None or params.center is None:
        raise PathskelError(
            f"params.yaml: cities.{city.name}.map.{'center' if params.file else 'file'}: missing; "
            f"set it, or let `pathskel city add {city.name}` do so"
        )
    window = Window(params.center, params.size_m, params.margin_m)
    rules = HeightRules(params.level_height_m, params.default_height_m)
    file = city.root / params.file
    data = read_map_file(file, needed_bounds(window), source=params.file)
    found = extract(data, window, rules, source=params.file)
    with file.open("rb") as stream:
        sha256 = hashlib.file_digest(stream, "sha256").hexdigest()
    buildings = found.buildings
    with replacing_folder(city.data("map")) as folder:
        buildings.prisms.to_parquet(folder / "buildings.parquet", index=False)
        found.streets.to_parquet(folder / "streets.parquet", index=False)
        write_json(
            folder / "map.json",
            {
                "source": file.name,  # published datasets carry no private paths
                "date": data.date,
                "sha256": sha256,
                "crs": window.crs,
                "center": window.center,
                "size_m": window.size_m,
                "margin_m": window.margin_m,
                "attribution": Credit().attribution,
                "credit": asdict(Credit()),
                "buildings": {
                    "kept": found.kept,
                    "repaired": [note._asdict() for note in buildings.repaired],
                    "dropped": [note._asdict() for note in buildings.dropped],
                    "guessed_height_share": found.guessed_height_share,
                },
                "warnings": found.warnings,
            },
        )
    city.write_metrics(
        "map",
        {
            "buildings_kept": found.kept,
            "buildings_repaired": len(buildings.repaired),
            "buildings_dropped": len(buildings.dropped),
            "guessed_height_share": found.guessed_height_share,
        },
    )
    say(f"{city.name}: {found.summary()}")
    for warning in found.warnings:
        say(f"Warning: {params.file}: {warning}")
