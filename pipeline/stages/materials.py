"""The `materials` stage: make each building brick or glass."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pathskel.common.atomic import replacing_folder
from pathskel.common.progress import say
from pathskel.pipeline.city.materials import assign_materials
from pathskel.pipeline.workspace.city import City
from pathskel.pipeline.workspace.provenance import recorded


@recorded("materials")
def run(city: City) -> None:
    """Write the map's buildings with a `material` column."""
    params = city.params.materials
    source = city.data("map") / "buildings.parquet"
    table = pq.ParquetFile(source).read()
    buildings = table.to_pydict()
    materials = assign_materials(
        buildings,
        glass_share=params.glass_share,
        seed=params.seed,
        use_tags=params.mode == "tags",
        by_osm_id=params.by_osm_id,
    )
    with replacing_folder(city.data("materials")) as folder:
        table = table.append_column("material", _strings(materials))
        pq.write_table(table, folder / "buildings.parquet")

    ids = buildings["building_id"]
    glass = {id_ for id_, material in zip(ids, materials, strict=True) if material == "glass"}
    say(f"{city.name}: {len(glass):,} of {len(set(ids)):,} buildings are glass")
    # Not an error: the shared section may name the buildings of several cities.
    if unknown := sorted({*params.by_osm_id} - {*buildings["osm_id"], *ids}):
        say(
            f"Warning: {city.params_source}: materials.by_osm_id: {city.name} has no building "
            f"{', '.join(unknown)}; see the ids in {city.name_path(source)}"
        )


def _strings(words: list[str]) -> pa.Array:
    """As `pyarrow.array`, which would import pandas and so take a third of the stage's time."""
    encoded = [word.encode() for word in words]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(words), buffers)
