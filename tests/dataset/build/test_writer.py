import geopandas
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from canyon import canyon_description, canyon_tables, canyon_tiles, write_canyon

from pathskel.dataset import PathskelError, load
from pathskel.dataset.build import writer
from pathskel.dataset.build.description import shareable
from pathskel.dataset.describe.summary import summarize
from pathskel.dataset.verify.check import find_faults


@pytest.fixture(scope="module")
def tables():
    return canyon_tables(spacing_m=6.0)


@pytest.fixture(scope="module")
def tiles(tables):
    return list(canyon_tiles(tables["points"], 50))


def test_bytes_do_not_depend_on_the_tile_size(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_LINKS_PER_GROUP", 16)
    folders = [
        write_canyon(tmp_path / str(n), spacing_m=6.0, tile_points=n) for n in (1, 16, 23, 999)
    ]
    assert len({(folder / "manifest.json").read_bytes() for folder in folders}) == 1
    assert pq.read_metadata(folders[0] / "paths.parquet/site-00000.parquet").num_row_groups > 3
    dataset = load(folders[0])
    expected = dataset.paths.query("site_id == 0 and point_id in (15, 16, 100)")
    assert dataset.read("paths", sites=0, points=[100, 16, 15])["delay_s"].tolist() == list(
        expected["delay_s"]
    )


def test_a_tile_is_written_before_the_next_is_read(tmp_path, monkeypatch, tables, tiles):
    monkeypatch.setattr(writer, "_LINKS_PER_GROUP", 16)
    sizes = []

    def watched():
        for tile in tiles:
            yield tile
            sizes.append(sum(f.stat().st_size for f in tmp_path.glob("paths.parquet/*")))

    writer.write_dataset(tmp_path, tables, watched(), canyon_description(spacing_m=6.0))
    assert 0 < sizes[0] < sizes[1]


def test_a_site_without_links_has_empty_parts(tmp_path, tables, tiles):
    second = [tile for tile in tiles if tile[0]["site_id"][0].as_py() == 1]
    writer.write_dataset(tmp_path, tables, second, canyon_description(spacing_m=6.0))
    assert not load(tmp_path).path_arrays(0, [0, 1]).traced.any()
    assert set(pd.read_parquet(tmp_path / "paths.parquet")["site_id"]) == {1}


def test_truncated_links_and_their_short_skeletons_are_counted(tmp_path, tables, tiles):
    description = canyon_description(spacing_m=6.0, skeleton_size=7)
    description["trace"]["max_paths"] = 7
    # A link in the street has seven paths, one of them the ground bounce. Site 1's had more.
    marked = []
    for links, paths in tiles:
        cut = pc.and_(links["los"], pc.equal(links["site_id"], 1))
        marked.append((links.set_column(5, links.field(5), cut), paths))
    statistics = writer.write_dataset(tmp_path, tables, marked, description)["statistics"]
    dataset = load(tmp_path)
    in_street = dataset.links.query("los")
    cut = in_street.query("site_id == 1")
    assert statistics["full_links"] == len(in_street) > len(cut) > 0
    assert statistics["cut_skeletons"] == statistics["truncated_links"] == len(cut)
    assert dataset.links.query("truncated").equals(cut)
    assert (
        f"{len(cut) / len(dataset.links):.1%} of links are truncated" in summarize(dataset)["Paths"]
    )
    assert find_faults(tmp_path) == []


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda t: [t[1], t[0]], "out of order"),
        (lambda t: [t[0], t[-1], t[1]], "site 0 is unknown or out of order"),
        (lambda t: [(t[0][0], t[0][1].slice(1))], "links and paths disagree"),
    ],
)
def test_tiles_that_do_not_fit_are_refused(tmp_path, tables, tiles, spoil, message):
    with pytest.raises(PathskelError, match=message):
        writer.write_dataset(tmp_path, tables, spoil(tiles), canyon_description(spacing_m=6.0))


def test_tiles_without_the_columns_of_the_scenes_effects_are_refused(tmp_path, tables, tiles):
    description = canyon_description(spacing_m=6.0) | {"absorption": {"indoor_db_per_m": 1}}
    with pytest.raises(PathskelError, match=r"does not fit the scene: .*; trace it again"):
        writer.write_dataset(tmp_path, tables, tiles, description)


@pytest.mark.parametrize("table", ["buildings", "trees"])
def test_geopandas_puts_the_footprints_on_the_map(leafy, table):
    footprints = geopandas.read_parquet(leafy.folder / f"{table}.parquet").to_crs("EPSG:4326")
    assert footprints.total_bounds == pytest.approx([25, 60, 25, 60], abs=1e-3)


@pytest.mark.parametrize(
    ("typed", "shared"),
    [
        ("/home/someone/maps/a b.osm", "a b.osm"),
        ("~/maps/a.osm", "a.osm"),
        ("C:\\Users\\someone\\a.osm", "a.osm"),
        ("\\\\server\\someone\\a.osm", "a.osm"),
        ("./../someone/a.osm", "a.osm"),
        ("maps/a.osm", "maps/a.osm"),
        ("way/123", "way/123"),
    ],
)
def test_no_folder_outside_the_workspace_is_recorded(typed, shared):
    params = {"user": ({"file": typed},), "tile_points": 9}
    assert shareable(params) == {"user": [{"file": shared}]}
