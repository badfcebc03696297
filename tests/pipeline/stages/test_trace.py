import subprocess
import sys
import time

import pandas as pd
import pytest
from traces import traced_tables, untraced_copy

from pathskel.common.errors import PathskelError
from pathskel.pipeline.stages import trace


def test_a_killed_stage_resumes_to_the_tables_of_an_unbroken_run(small_city, tmp_path, capsys):
    unbroken = small_city("trace")
    city = untraced_copy(unbroken, tmp_path, {"trace.tile_points": 150})
    checkpoints = city.scratch("checkpoints")
    main = "from pathskel.pipeline.cli.main import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", main, "stage", "trace", city.name], cwd=tmp_path
    ) as stage:
        while stage.poll() is None and len(list(checkpoints.glob("[!.]*"))) < 3:
            time.sleep(0.002)
        stage.kill()
    assert not city.data("trace").exists()

    torn, *whole = checkpoints.glob("[!.]*")
    torn.write_bytes(torn.read_bytes()[:-1000])
    trace.run(city)
    assert f"trace: {len(whole)} of " in capsys.readouterr().err
    assert traced_tables(city.data("trace")) == traced_tables(unbroken.data("trace"))
    assert not checkpoints.exists()


def test_every_point_in_range_of_a_site_has_one_link_in_table_order(small_city):
    city = small_city("trace")
    sites, points = (
        pd.read_parquet(city.data("layout") / f"{name}.parquet") for name in ("sites", "points")
    )
    pairs = sites.merge(points, how="cross").query(
        f"(x_m_x - x_m_y) ** 2 + (y_m_x - y_m_y) ** 2 <= {city.params.trace.range_m**2}"
    )
    links, paths = (table.to_pandas() for table in traced_tables(city.data("trace")))
    keys = ["site_id", "point_id"]
    assert links[keys].to_numpy().tolist() == pairs[keys].to_numpy().tolist()
    assert paths.set_index([*keys, "rank"]).index.is_monotonic_increasing
    assert len(paths) == links["num_paths"].sum() > len(links)


def test_stock_diffraction_gains_come_with_a_notice(small_city, tmp_path, capsys):
    section = {"solver": "reference", "diffraction": True, "range_m": 0.001}
    with pytest.raises(PathskelError, match="no point lies"):
        trace.run(untraced_copy(small_city("trace"), tmp_path, {"trace": section}))
    assert "set trace.solver: chain" in capsys.readouterr().err


def test_a_librarys_complaint_names_the_key(small_city, tmp_path):
    city = untraced_copy(small_city("trace"), tmp_path, {"trace.range_m": 0.001})
    with pytest.raises(PathskelError, match=r"^params\.yaml: trace\.range_m: no point lies"):
        trace.run(city)


@pytest.mark.parametrize(("table", "key"), [("sites", "layout.sites"), ("points", "layout")])
def test_a_position_that_the_solver_refuses_names_the_key(small_city, tmp_path, table, key):
    city = untraced_copy(small_city("trace"), tmp_path, {})
    file = city.data("layout") / f"{table}.parquet"
    pd.read_parquet(file).assign(z_m=-1.0).to_parquet(file)
    with pytest.raises(PathskelError, match=rf"^params\.yaml: {key}: .* under the ground"):
        trace.run(city)
