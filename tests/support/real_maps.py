"""The extracts in the folder PATHSKEL_MAPS, each with the (lat, lon) of a good 200 m window."""

CENTERS = {
    "stockholm_norrmalm_ostermalm.osm": (59.3363, 18.0722),
    "stockholm_sodermalm.osm.pbf": (59.31694, 18.06403),
    "munich_altstadt.osm.pbf": (48.14026, 11.5754),
    "manhattan_financial_district.osm": (40.70623, -74.0084),
    "manhattan_upper_east_side.geojson": (40.77742, -73.95345),
    "barcelona_eixample.overpass.json": (41.39153, 2.17277),
    "barcelona_born_josm.osm": (41.38438, 2.1827),
}


def map_section(folder, name):
    """The `map` keys of a city on one of these extracts."""
    return {"file": str(folder / name), "center": list(CENTERS[name])}
