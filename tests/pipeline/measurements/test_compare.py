import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from canyon import AWKWARD, SITES_M, write_sectored_canyon
from drive_tests import drive_test
from typer.testing import CliRunner

from pathskel.dataset import PathskelError, load
from pathskel.pipeline import compare
from pathskel.pipeline.cli.main import app
from pathskel.pipeline.geometry.window import Frame

EAST = {"site": 0, "azimuth_deg": 90}


def samples_at(street, *places_m, **columns):
    lat_lon = Frame(street.manifest["crs"]).to_lat_lon(np.array(places_m, float))
    return pd.DataFrame(lat_lon, columns=["lat", "lon"]).assign(**columns)


def test_the_planted_offset_of_each_cell_and_device_and_the_noise_are_found(street):
    planted = {("A", "one"): 12, ("A", "two"): 5, ("B", "one"): -7}
    cells = {"A": EAST, "B": {"site": 1, "azimuth_deg": 250}}
    log = pd.concat(
        drive_test(
            street,
            cells[cell]["site"],
            azimuth_deg=cells[cell]["azimuth_deg"],
            power_dbm=power_dbm,
            noise_db=4,
            seed=seed,
            pci=cell,
            phone=device,
        )
        for seed, ((cell, device), power_dbm) in enumerate(planted.items())
    )
    found = compare(street, log, cells=cells)
    offsets = found.offsets.set_index(["cell", "device"])["offset_db"]
    assert offsets.to_dict() == pytest.approx(planted, abs=0.35)
    scores = found.scores.xs("dataset", level="model")
    assert scores["rmse_db"].tolist() == pytest.approx([4, 4, 4], abs=0.2)
    assert scores["bias_db"].tolist() == pytest.approx([0, 0, 0], abs=0.2)
    assert scores["correlation"]["all"] == pytest.approx(
        (1 - 16 / log["rsrp"].var()) ** 0.5, abs=0.01
    )
    assert scores["bins"]["los"] == (log["lat"] < street.sites["lat"][1] + 1e-5).sum()
    assert found.scores["rmse_db"]["all", "log_distance"] > 4.5


def test_with_a_known_power_the_planted_offset_is_the_bias(street):
    log = drive_test(street, power_dbm=20 - 6, noise_db=3)
    found = compare(street, log, cells={"*": {**EAST, "power_dbm": 20}})
    scores = found.scores.loc["all", "dataset"]
    assert (scores["bias_db"], scores["rmse_db"]) == pytest.approx((6, 45**0.5), abs=0.25)
    assert found.offsets[["offset_db", "fitted"]].to_numpy().tolist() == [[20, False]]
    assert found.scores["bias_db"]["all", "log_distance"] == pytest.approx(0, abs=0.01)


def test_log_distance_wins_where_it_is_the_truth(street):
    log = drive_test(street)
    places_m = Frame(street.manifest["crs"]).to_metres(log[["lat", "lon"]].to_numpy())
    distance_m = np.hypot(np.linalg.norm(places_m - SITES_M[0][:2], axis=1), 4.5)
    log["rsrp"] = -40 - 37 * np.log10(distance_m)
    found = compare(street, log, cells={"*": {"site": 0, "antenna": "omni"}})
    assert found.exponent == pytest.approx(3.7)
    assert found.scores["rmse_db"]["all", "log_distance"] == pytest.approx(0, abs=1e-3)
    assert found.scores["rmse_db"]["all", "dataset"] > 2


def test_readings_at_the_floor_neither_shift_the_offset_nor_count_as_errors(street):
    log = drive_test(street, noise_db=4)
    floor_dbm = log["rsrp"].quantile(0.4)
    log["rsrp"] = log["rsrp"].clip(lower=floor_dbm)
    found = compare(street, log, cells={"*": EAST})
    assert found.floor_dbm == pytest.approx(floor_dbm)
    assert found.offsets["offset_db"].item() == pytest.approx(0, abs=0.35)
    assert found.scores["rmse_db"]["all", "dataset"] < 4
    deaf = compare(street, log, cells={"*": EAST}, floor_dbm=-200)
    assert deaf.offsets["offset_db"].item() > 2


def test_a_dark_link_counts_against_the_dataset_unless_the_receiver_heard_nothing(street):
    log, cell = drive_test(street, 1, power_dbm=-5), {**EAST, "site": 1}
    dark = samples_at(street, (20.5, 12.5), (20.5, 13.5), rsrp=[-100, -140])
    found = compare(street, pd.concat([log, dark]), cells={"*": cell}, floor_dbm=-140)
    assert found.offsets["offset_db"].item() == pytest.approx(-5, abs=1e-3)
    errors_db = found.bins.query("dark")["dataset_error_db"]
    assert errors_db.tolist() == pytest.approx([-160 - 5 + 100, 0], abs=1e-3)
    scores = found.scores.loc["all", "dataset"]
    assert scores["dark_bins"] == 2
    assert scores["rmse_db"] == pytest.approx(65 / scores["bins"] ** 0.5, abs=1e-3)
    assert scores["floored_rmse_db"] == pytest.approx(40 / scores["bins"] ** 0.5, abs=1e-3)

    strong = compare(street, dark, cells={"*": {**cell, "power_dbm": 60}}, floor_dbm=-140)
    assert strong.bins["dataset_error_db"].tolist() == [-40, 0]
    assert "lower that key" in " ".join(strong.notes)


def test_a_cell_that_the_dataset_does_not_reach_is_scored_all_the_same(street):
    places_m = [(25.5, y_m) for y_m in np.arange(13.5, 20)]
    distance_m = np.linalg.norm(np.array([(*it, 1.5) for it in places_m]) - SITES_M[1], axis=1)
    log = samples_at(street, *places_m, rsrp=10 - 61.391 - 20 * np.log10(distance_m))
    found = compare(street, log, cells={"*": {"site": 1, "antenna": "omni"}})
    assert found.offsets["offset_db"].item() == pytest.approx(10, abs=1e-3)
    assert found.bins["dataset_dbm"].tolist() == pytest.approx([-150] * 7, abs=1e-3)
    assert "fitted as in free space" in " ".join(found.notes)


def test_a_higher_gain_floor_does_not_flatter_dark_links(street):
    shallow = load(street.folder)
    shallow.manifest["trace"]["gain_floor_db"] = -110
    log = samples_at(street, (25.5, 13.5), rsrp=-100)
    found = compare(shallow, log, cells={"*": {"site": 1, "power_dbm": 0}}, floor_dbm=-120)
    assert found.bins["dataset_error_db"].item() == -60


def test_the_default_floor_is_of_the_window_and_a_higher_one_is_pointed_out(street):
    log = drive_test(street, noise_db=4, device="good")
    poor = log.assign(device="poor", rsrp=log["rsrp"].clip(lower=-88))
    far = samples_at(street, (500, 0), rsrp=-150, device="good")
    found = compare(street, pd.concat([log, poor, far]), cells={"*": EAST})
    assert found.floor_dbm == pytest.approx(log["rsrp"].min())
    assert [note for note in found.notes if "hardly any" in note and "of poor are -88 dBm" in note]


def test_a_column_of_site_ids_that_holds_the_sites_names_is_read_as_names(street, monkeypatch):
    sites = street.sites.assign(name=["1", "2"])
    monkeypatch.setattr(street, "sites", sites)
    logs = [drive_test(street, index).assign(site_id=index + 1) for index in (0, 1)]
    found = compare(street, pd.concat(logs))
    assert found.offsets.set_index("cell")["site_id"].to_dict() == {"1": 0, "2": 1}
    assert "faces as its site does" in " ".join(found.notes)
    with pytest.raises(PathskelError, match="1 is one site's id and another's name"):
        compare(street, logs[0])


def test_a_bin_is_the_median_of_its_samples(street):
    log = samples_at(
        street, (0.1, 0.1), (0.9, 0.2), (0.5, 0.9), (1.1, 0.1), rsrp=[-90, -60, -91, -70]
    )
    bins = compare(street, log, cells={"*": {**EAST, "power_dbm": 0}}).bins
    assert bins[["x_m", "samples", "measured_dbm"]].to_numpy().tolist() == [
        [0.5, 3, -90],
        [1.5, 1, -70],
    ]


def test_every_sample_is_used_or_counted_by_its_reason(street):
    good = drive_test(street, cell="A", device="one")
    usual = {"rsrp": -90, "cell": "A", "device": "one"}
    odd = [
        ("no position", samples_at(street, (0, 0), **usual).assign(lat=0.0, lon=0.0)),
        ("no power reading", samples_at(street, (0, 0), (1, 0), **usual).assign(rsrp=[None, -999])),
        ("no cell named", samples_at(street, (0, 0), **usual | {"cell": ""})),
        ("no device named", samples_at(street, (0, 0), **usual | {"device": "N/A"})),
        ("of a cell that has no site", samples_at(street, *[(0, 0)] * 3, **usual | {"cell": "Z"})),
        ("outside the window", samples_at(street, *[(0, 31)] * 4, **usual)),
        ("in or against a building", samples_at(street, *[(0, -20)] * 5, **usual)),
        ("beyond the range that", samples_at(street, *[(29, 0)] * 6, **usual)),
        ("of a cell and device with", samples_at(street, *[(0, 0)] * 7, **usual | {"device": "x"})),
    ]
    found = compare(street, pd.concat([good, *(rows for _, rows in odd)]), cells={"A": EAST})
    assert found.bins["samples"].sum() == len(good)
    assert len(found.unused) == len(odd)
    for start, rows in odd:
        assert [n for reason, n in found.unused.items() if reason.startswith(start)] == [len(rows)]


def test_a_cell_is_the_site_of_its_name_and_faces_as_that_does(tmp_path):
    mast = load(write_sectored_canyon(tmp_path))
    found = compare(mast, drive_test(mast, cell=AWKWARD.upper()))
    assert found.offsets[["site_id", "azimuth_deg", "tilt_deg"]].to_numpy().tolist() == [[0, 90, 4]]
    by_id = compare(mast, drive_test(mast, 1, azimuth_deg=270).assign(site_id=1))
    assert by_id.scores["rmse_db"]["all", "dataset"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, r"cells: measurements: no cell of the log \(7\) .* sites \(0, 1\) .* as in 7:site=0"),
        ({"cells": {7: {"site": 2}}}, r"cells: .*no site 2; give one of \(0, 1\)"),
        (
            {"cells": {7: {"azimuth": 2}}},
            "cells: 7: azimuth: unknown key; use one of .*azimuth_deg",
        ),
        ({"cells": {7: {"tilt_deg": 120}}}, "cells: 7: tilt_deg: 120 will not do"),
        ({"cells": {7: {"antenna": "omni", "tilt_deg": 3}}}, "cells: 7: .*omni.* tilt_deg"),
        ({"cells": {7: 0}}, "cells: it should be a dict of dicts"),
        ({"cells": {7: {**EAST, "power_dbm": 0}}, "floor_dbm": -5}, "no bin is above -5 dBm"),
        ({"floor_dbm": 140}, "floor_dbm: 140 will not do"),
        ({"columns": {"rsrp": "a"}}, "columns: 'rsrp' will not do; it should be 'lat' or"),
        ({"columns": {"lat": "a"}}, "columns: name both lat and lon"),
        (
            {"cells": {7: EAST}, "floor_dbm": -5},
            "no sample can be used .*under 5 bins above the floor",
        ),
    ],
)
def test_bad_arguments_are_named_with_the_remedy(street, arguments, message):
    with pytest.raises(PathskelError, match=message):
        compare(street, drive_test(street, pci=7), **arguments)


def test_the_command_prints_the_scores_and_writes_the_figures(street, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = drive_test(street, power_dbm=3, noise_db=2, bssid="aa:bb")
    log.to_csv("log.csv", index=False)
    command = ["compare", str(street.folder), "log.csv", "--cell", "site=0"]
    command += ["--cell", "aa:bb,typo:azimuth_deg=90,power_dbm=4"]
    printed = CliRunner().invoke(app, command, catch_exceptions=False).stdout
    expected = compare(street, log, cells={"*": {**EAST, "power_dbm": 4}}).scores
    summary = json.loads(Path("comparison/summary.json").read_bytes())
    written = pd.DataFrame(summary["scores"]).set_index(["sight", "model"])
    pd.testing.assert_frame_equal(written, expected, atol=1e-6)
    row = next(line for line in printed.splitlines() if line.startswith("All"))
    assert row.split()[-4:-2] == [f"{expected.iloc[0][key]:.1f}" for key in ("bias_db", "rmse_db")]
    assert "no samples of some cells that you gave (typo)" in printed
    assert len(pd.read_csv("comparison/bins.csv")) == len(log)
    figures = {f"{name}.{kind}" for name in ("error_map", "scatter") for kind in ("png", "pdf")}
    assert {file.name for file in Path("comparison").iterdir()} > figures

    for changed, message in (
        ([*command[:2], "comparison/bins.csv"], "--output: the log .* would be replaced"),
        ([*command, "--cell", "A:0"], "--cell: '0' is not KEY=VALUE"),
        ([*command, "--output", "log.csv"], "--output: log.csv is a file"),
        ([*command[:2], "none.csv"], "none.csv: cannot be read"),
    ):
        with pytest.raises(PathskelError, match=message):
            CliRunner().invoke(app, changed, catch_exceptions=False)


def test_duke_gives_the_figures_of_an_independent_script(
    shared_measurements, tmp_path, monkeypatch
):
    benchmarks = Path(__file__).parents[3] / "benchmarks"
    monkeypatch.syspath_prepend(benchmarks)
    compare_campus = runpy.run_path(benchmarks / "duke.py")["compare_campus"]
    found = compare_campus(shared_measurements / "duke_cbrs", tmp_path)
    assert len(found.bins) == 4397
    assert found.scores["rmse_db"]["all"].tolist() == pytest.approx([13.6, 8.2], abs=0.3)
