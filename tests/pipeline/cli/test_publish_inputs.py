"""A realistic city with a site list and a GPX file: what is published, and what that rebuilds."""

import json
import re
import shutil
from pathlib import Path

import geopandas as gpd
import numpy as np
import pyarrow.parquet as pq
import pytest
from typer.testing import CliRunner
from workspaces import BRIEF, make_small_workspace, run, run_stage, set_params, stages_until

from pathskel.dataset import PathskelError, load
from pathskel.pipeline.cli.main import app
from pathskel.pipeline.geometry.window import Frame
from pathskel.pipeline.params.edit import set_city
from pathskel.pipeline.params.layout import PlacedSite
from pathskel.pipeline.workspace.city import open_city

pytestmark = pytest.mark.slow

SIZE_M = 100
TINY = BRIEF | {
    "map.size_m": SIZE_M,
    "map.margin_m": 45,
    "layout.grid_spacing_m": 8,
    "layout.routes.train": 2,
    "layout.routes.test": 2,
    "layout.routes.length_m": 20,
    "layout.routes.spacing_m": 1,
    "trace.max_depth": 1,
    "learn.tasks.steps": 20,
}
# Every word that must stay at home has SECRET in it.
OWN = {
    "layout.sites.file": "SECRET-masts.csv",
    "layout.sites.indoors": "skip",
    "layout.routes.user": [
        {"file": "SECRET-log.gpx", "only": ["2024*", "SECRET-home"], "follow_streets": True}
    ],
    "materials.by_osm_id": {"way/SECRET": "glass"},
}
FAR = "61.498765", "23.761234"


def publish(root, target):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(root)
        return CliRunner().invoke(app, ["publish", str(target)], catch_exceptions=False).output


def write_inputs(city):
    """Sites and tracks at places that a layout without them has found."""
    frame = Frame(json.loads((city.data("map") / "map.json").read_bytes())["crs"])
    one, other = pq.read_table(city.data("layout") / "sites.parquet").to_pylist()
    buildings = gpd.read_parquet(city.data("map") / "buildings.parquet")
    inside = buildings.geometry[buildings["height_m"] > 10].representative_point()
    indoors = frame.describe(min(inside.get_coordinates().to_numpy(), key=np.linalg.norm))
    (city.root / "routes/SECRET-masts.csv").write_text(
        "name,lat,lon,height,tilt,SECRET-phone\n"
        f"=north,{one['lat']},{one['lon']},6,,SECRET-1\n"
        f"SECRET-far,{','.join(FAR)},6,0,SECRET-2\n"
        f"SECRET-indoors,{indoors},6,0,SECRET-3\n"
        f"south,{other['lat']},{other['lon']},6,4,SECRET-4\n"
    )
    points = pq.read_table(city.data("layout") / "points.parquet").to_pandas()
    walk_m = points.loc[points["route_id"] == 1, ["x_m", "y_m"]].to_numpy()[::4]
    away = walk_m[-1] / np.abs(walk_m[-1]).max()
    walk_m = np.vstack([walk_m, walk_m[-1] + np.outer(np.arange(4, SIZE_M, 4), away)])

    def track(name, lat_lon):
        fixes = "".join(
            f'<trkpt lat="{lat}" lon="{lon}"><time>2031-07-09T10:{at:02}:00Z</time></trkpt>'
            for at, (lat, lon) in enumerate(lat_lon)
        )
        return f"<trk><name>{name}</name><trkseg>{fixes}</trkseg></trk>"

    walk = frame.to_lat_lon(walk_m).round(7)
    (city.root / "routes/SECRET-log.gpx").write_text(
        '<gpx version="1.1"><metadata><author><name>SECRET-author</name></author></metadata>'
        + track("2024-05-01", walk)
        + track("SECRET-home", [FAR, ("61.4988", "23.7613")])
        + track("SECRET-unchosen", walk[::-1])
        + "</gpx>"
    )


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    root = tmp_path_factory.mktemp("SECRET")
    make_small_workspace(root, TINY)
    set_city(root / "params.yaml", "helsinki", {}, profile="realistic")
    for stage in ("map", "materials", "layout"):
        run_stage(stage, open_city(root))
    write_inputs(open_city(root))
    set_params(root, OWN)
    for stage in stages_until("twin")[1:]:
        run_stage(stage, open_city(root))
    run(root, "pathskel stage learn helsinki")
    return open_city(root)


@pytest.fixture(scope="module")
def published(city, tmp_path_factory):
    target = tmp_path_factory.mktemp("published") / "out"
    publish(city.root, target)
    return target


def test_it_holds_nothing_that_was_not_used(published):
    for file in filter(Path.is_file, published.rglob("*")):
        content = file.read_bytes()
        if file.suffix == ".parquet":
            content += str(pq.ParquetFile(file).read().to_pydict()).encode()
        for private in ("SECRET", "2031-07-09", *FAR):
            assert private.encode() not in bytes(file.relative_to(published)) + content, file
    dataset, layout = load(published), open_city(published).params.layout
    assert [site.name for site in layout.sites.placed] == ["=north", "south"]
    assert [site.tilt_deg for site in layout.sites.placed] == [PlacedSite(lat=0, lon=0).tilt_deg, 4]
    (file,) = published.glob("routes/*/*")
    (line,) = json.loads(file.read_bytes())["features"]
    lat_lon = np.array(line["geometry"]["coordinates"])[:, ::-1]
    reach_m = np.abs(Frame(dataset.manifest["crs"]).to_metres(lat_lon)).max()
    assert SIZE_M / 2 - 0.01 < reach_m < SIZE_M / 2
    assert list(dataset.routes.query("role == 'user'")["name"]) == ["2024-05-01"]


def test_its_cards_commands_rebuild_its_tables_and_tasks(city, published):
    run(published, re.search(r"```sh\n(.*?)```", (published / "README.md").read_text(), re.S)[1])
    rebuilt = open_city(published.parent / "rebuilt")
    for section in ("channel", "tracking", "overhead", "learn"):
        assert getattr(rebuilt.params, section) == getattr(city.params, section)
    manifest = load(published).manifest
    assert manifest["rows"]["trees"]
    assert load(rebuilt.data("dataset")).manifest == manifest
    assert manifest["checksums"] == load(city.data("dataset")).manifest["checksums"]
    theirs, ours = (
        json.loads((folder / "tasks/helsinki/tasks.json").read_bytes())
        for folder in (rebuilt.results("learn"), published)
    )
    assert theirs == ours
    assert {"spatial/test.parquet", "temporal/test.parquet"} <= set(ours["checksums"])


@pytest.mark.parametrize("name", ["SECRET-masts.csv", "SECRET-log.gpx"])
def test_an_edited_input_makes_it_stale(city, tmp_path, name):
    root = shutil.copytree(city.root, tmp_path / "copy", symlinks=True)
    file = root / "routes" / name
    file.write_text(file.read_text().replace("60.1", "60.2", 1))
    with pytest.raises(PathskelError, match=f"routes/{name} has changed since .*dvc repro"):
        publish(root, tmp_path / "out")
    assert not (tmp_path / "out").exists()
