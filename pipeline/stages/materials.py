"""The `materials` stage: make each building brick or glass."""

import geopandas as gpd

from pathskel.common.atomic import replacing_folder
from pathskel.common.progress import say
from pathskel.pipeline.city.materials import assign_materials
from pathskel.pipeline.workspace import City


def run(city: City) -> None:
    """Write the map's buildings with a `material` column."""
    params = city.params.materials
    source = city.data("map") / "buildings.parquet"
    buildings = gpd.read_parquet(source)
    buildings["material"] = assign_materials(
        buildings,
        glass_share=params.glass_share,
        seed=params.seed,
        use_tags=params.mode == "tags",
        by_osm_id=params.by_osm_id,
    )
    with replacing_folder(city.data("materials")) as folder:
        buildings.to_parquet(folder / "buildings.parquet", index=False)

    glass = buildings.loc[buildings["material"] == "glass", "building_id"].nunique()
    say(f"{city.name}: {glass:,} of {buildings['building_id'].nunique():,} buildings are glass")
    # Not an error: the shared section may name the buildings of several cities.
    if unknown := sorted({*params.by_osm_id} - {*buildings["osm_id"], *buildings["building_id"]}):
        say(
            f"Warning: {city.params_source}: materials.by_osm_id: {city.name} has no building "
            f"{', '.join(unknown)}; see the ids in {city.name_path(source)}"
        )
