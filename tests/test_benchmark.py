"""The tasks of a made-up street: drawn, published, entered with real PyTorch, and scored."""

import datetime
import gzip
import json
import os
import pickle
import re
import shlex
import shutil
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import canyon
import cheats
import numpy as np
import pandas as pd
import pytest
from leafy_canyon import write_leafy_canyon
from manual import program
from peers import linked_pathskel, peer_python, run_peer
from scipy.spatial import KDTree
from workspaces import run

from pathskel.analysis.learn.examples import draw_tasks, write_examples
from pathskel.analysis.learn.measured import NETWORKS, MeasuredTask
from pathskel.analysis.learn.places import in_cells, on_walks
from pathskel.analysis.learn.settings import TaskSettings
from pathskel.analysis.learn.study import add_baselines
from pathskel.analysis.tracking.simulation.conditions import PROFILES
from pathskel.common.intervals import ratio_interval
from pathskel.dataset import (
    AntennaArray,
    AntennaElement,
    ChannelStatistics,
    PathskelError,
    load,
    load_examples,
    score,
)
from pathskel.dataset.benchmark.examples import as_columns
from pathskel.dataset.benchmark.folder import tasks_in
from pathskel.dataset.benchmark.scores import score_tables
from pathskel.dataset.publish import folder as assembly
from pathskel.dataset.publish.release import Release
from pathskel.dataset.splits import SPLITS
from pathskel.pipeline.inputs.predictions import read_predictions
from pathskel.pipeline.stages.tasks import freeze_tasks

pytestmark = pytest.mark.slow

REALISTIC = PROFILES["realistic"]
SETTINGS = TaskSettings(
    measurement_error_db=2, speed_km_per_h=30, gap_m=5, steps=300, max_places=1000, seed=1
)
READERS = "PATHSKEL_READERS_PYTHON"
OTHER_EAST_M = 41
SUBCARRIERS_DB = 10 * np.log10(500e6 / 120e3)


@pytest.fixture(scope="module")
def street(tmp_path_factory):
    return load(write_leafy_canyon(tmp_path_factory.mktemp("street"), "street", 2.0))


def make_tasks(folder, dataset):
    tasks = write_examples(folder, dataset, dataset, REALISTIC, SETTINGS, {})
    add_baselines([MeasuredTask(tasks, name) for name in ("spatial", "temporal")])
    return tasks


@pytest.fixture(scope="module")
def published(street, tmp_path_factory):
    """Two cities. Only the first one's own baselines include networks, which are slow."""
    root = tmp_path_factory.mktemp("benchmark")
    with pytest.MonkeyPatch.context() as patch:  # the two windows share a third
        patch.setattr(canyon, "CRS", f"{canyon.CRS} +x_0=-{OTHER_EAST_M}")
        other = load(write_leafy_canyon(root / "other", "other", 4.0))
    tasks = [make_tasks(root / "a", street)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pathskel.analysis.learn.task.load_tensorflow", lambda: False)
        patch.setattr(assembly, "draw_coverage", lambda dataset, file: file.touch())
        patch.setattr(ChannelStatistics, "figures", lambda statistics: {})
        tasks.append(make_tasks(root / "b", other))
        release = Release("Streets", "1.0.0", datetime.date(2026, 1, 2))
        archive, frozen = root / "helsinki-1.0.0.zip", partial(freeze_tasks, tasks)
        assembly.publish(archive, [street, other], release, {}, add_tasks=frozen)
    shutil.unpack_archive(archive, root)
    return root / "helsinki-1.0.0"


def examples(published, task, split="test", **options):
    return load_examples(published, task, split, city="street", **options).columns


def labels_as_entry(published, task="spatial", **options):
    test = examples(published, task, **options)
    return pd.DataFrame({"example_id": test["example_id"], "beam_1": test["best_beam"]})


def true_places(dataset, rows):
    return (dataset.points["x_m"] + 1j * dataset.points["y_m"]).to_numpy()[rows["point_id"]]


def entry_rows(*arguments, **options):
    return score(*arguments, **options).query("predictor == 'entry'")


def test_rsrp_is_the_mean_power_of_the_mimo_channel_on_one_subcarrier(street):
    """The user has one ideal antenna, so that how it is held makes no difference."""
    radio = replace(REALISTIC.radio, rx_antennas=1, rx_rows=1, rx_panels=1, rx_element=None)
    model = replace(REALISTIC.propagation, body_loss_db=0)
    conditions = replace(REALISTIC, radio=radio, propagation=model)
    drawn = draw_tasks(street, None, conditions, replace(SETTINGS, max_places=10))
    panel = AntennaArray.upa(8, 8, element=AntennaElement(polarisation="cross"))
    rise, sine = np.mgrid[-3:4:2, -15:16:2].reshape(2, -1) / [[8], [16]]
    weights = np.exp(-2j * np.pi * panel.positions_wavelengths[:, 1:] @ [sine, rise]) / 8

    def rsrp_dbm(site_id, point_id):
        cir, _ = street.cir(site_id, point_id, tx=panel, rx=AntennaArray.ula(1))
        by_port = cir.reshape(2, 64, -1).swapaxes(1, 2) @ weights
        gain = (abs(by_port) ** 2).sum(axis=1).mean(axis=0)
        return 23 - SUBCARRIERS_DB + 10 * np.log10(gain + 1e-30)

    for task in ("spatial", "temporal"):
        for row in drawn[task].tables["test"].to_pylist()[::4]:
            expected = rsrp_dbm(row["site_id"], row["point_id"])
            heard = expected > expected.max() - 40
            assert np.array(row["rsrp_dbm"])[heard] == pytest.approx(expected[heard], abs=0.05)
            assert row["twin_gain_db"] == []
            if task == "spatial":
                assert not rsrp_dbm(1 - row["site_id"], row["point_id"]).max() > expected.max()


def test_measurements_and_positions_have_their_stated_errors(published, street):
    train, facts = examples(published, "spatial", "train"), tasks_in(published)["street"].facts
    assert len(set(facts["measured_beams"])) == 16
    true_dbm = train["rsrp_dbm"][:, facts["measured_beams"]]
    error_db = (train["measured_dbm"] - true_dbm)[true_dbm > -111]
    assert (error_db.mean(), error_db.std()) == pytest.approx((0, (4 + 1 / 12) ** 0.5), abs=0.1)
    assert (train["measured_dbm"] % 1 == 0).all()
    # −164 dBm/Hz in 120 kHz, less 20 dB of processing gain.
    assert train["measured_dbm"][true_dbm < -151].mean() == pytest.approx(-133.2, abs=0.3)
    true = street.points.iloc[train["point_id"]]
    off_m = np.hypot(train["reported_x_m"] - true["x_m"], train["reported_y_m"] - true["y_m"])
    assert (off_m**2).mean() ** 0.5 == pytest.approx(3, rel=0.1)


def test_the_twins_skeleton_is_that_of_the_reported_place(published):
    test = examples(published, "spatial", "train")
    inside = (abs(test["reported_y_m"]) < 7) & (abs(test["reported_x_m"]) < 15) & test["los"]
    line_m = np.column_stack([test[f"reported_{x}_m"] - test[f"site_{x}_m"] for x in "xy"])[inside]
    azimuth_rad = np.radians(test["twin_aod_azimuth_deg"][inside])
    aside_m = abs(np.cos(azimuth_rad) * line_m[:, 1:] - np.sin(azimuth_rad) * line_m[:, :1])
    assert inside.sum() > 50
    assert np.where(test["twin_valid"][inside], aside_m, 9).min(axis=1).max() < 2**0.5


def test_a_horizon_is_that_far_along_the_reported_heading(published, street):
    test = examples(published, "temporal", "train")
    moved = np.diff(true_places(street, test).reshape(-1, 3))
    ahead_m = (moved / np.exp(1j * np.radians(test["reported_heading_deg"][::3, None]))).real
    assert test["horizon_s"][:3] == pytest.approx([0.2, 0.4, 0.8])
    # The mean cosine of the compass's Gaussian error of 20° is exp(-σ² / 2).
    expected_m = np.array([0.2, 0.4]) * 30 / 3.6 * np.exp(-(np.radians(20) ** 2) / 2)
    assert ahead_m.mean(axis=0) == pytest.approx(expected_m, abs=0.25)
    assert test["measured_dbm"].shape[1] == 4 * 64


@pytest.mark.parametrize("task", ["spatial", "temporal"])
def test_no_test_example_is_near_a_training_one(published, street, task):
    xy_m = street.points[["x_m", "y_m"]].to_numpy()
    train, test = (xy_m[examples(published, task, s)["point_id"]] for s in ("train", "test"))
    assert KDTree(train).query(test)[0].min() >= 5


@pytest.fixture(scope="module")
def draws(street):
    """A street has few scored walks, so its temporal task is drawn with several seeds."""
    seeded = (replace(SETTINGS, max_places=60, seed=seed) for seed in range(10))
    return [draw_tasks(street, None, REALISTIC, it)["temporal"].tables for it in seeded]


@pytest.mark.parametrize("table", ["test", "holdout"])
@pytest.mark.parametrize("cheat", [cheats.along_ids, cheats.along_sweeps, cheats.across_walks])
def test_reading_ahead_is_no_better_than_holding_the_last_beam(draws, cheat, table):
    leads, counts = [], []
    for tables in draws:
        rows = as_columns(tables[table], 1)
        near = rows["rsrp_dbm"] >= rows["rsrp_dbm"].max(axis=1, keepdims=True) - 1
        chosen = np.column_stack([cheat(rows), rows["measured_dbm"][:, -64:].argmax(axis=1)])
        leads.append(np.take_along_axis(near, chosen, axis=1).sum(axis=0) @ [1, -1])
        counts.append(len(near))
    lead, half_width = ratio_interval(np.array(leads), np.array(counts))
    assert lead <= half_width < 0.1


@pytest.mark.parametrize("holdout", [False, True])
def test_pooling_rows_does_not_lessen_the_positions_error(published, street, holdout):
    test = examples(published, "spatial", holdout=holdout)
    true = true_places(street, test)
    own_m = np.linalg.norm(cheats.reported(test) - true)
    for pooled in (*cheats.pooled_by_order(test), cheats.pooled_by_likeness(test)):
        assert np.linalg.norm(pooled - true) > 0.9 * own_m
    assert len(set(true)) == len(true)
    assert abs(np.corrcoef(np.arange(len(true)), true.imag)[0, 1]) < 3 / len(true) ** 0.5


@pytest.mark.parametrize("speed_km_per_h", [5, 30])
def test_nobody_measures_nearer_to_a_scored_answer_than_its_own_walk(street, speed_km_per_h):
    model = replace(REALISTIC.propagation, speed_km_per_h=speed_km_per_h)
    conditions, rng = replace(REALISTIC, propagation=model), np.random.default_rng(1)
    places = on_walks(street, conditions, SETTINGS, rng)
    place = true_places(street, {"point_id": places.of_steps("point_id")})
    scored = np.isin(places.split, ["test", "holdout"])
    assert min(np.sum(places.split == name) for name in ("train", "test", "holdout")) >= 10
    devices = in_cells(street, conditions, SETTINGS, rng, places)
    stood = true_places(street, {"point_id": devices.of_steps("point_id")})
    assert np.sum(devices.split == "test") >= 10
    for walk in np.flatnonzero(scored):
        seen = place[scored & (np.arange(len(place)) != walk), :4].ravel()
        assert abs(seen[:, None] - place[walk, :4]).min() >= 2
        seen = np.r_[seen, stood[np.isin(devices.split, [places.split[walk], "holdout"]), 0]]
        if places.split[walk] == "test":
            seen = np.r_[seen, place[places.split != "test"].ravel()]
        own_m = abs(place[walk, 4:] - place[walk, 3])
        assert (abs(seen[:, None] - place[walk, 4:]).min(axis=0) > own_m - 0.01).all()


def test_a_fine_grid_is_scored_at_cells_2_m_apart(tmp_path):
    fine = load(canyon.write_canyon(tmp_path, spacing_m=1.5))
    rng = np.random.default_rng(1)
    places = in_cells(fine, REALISTIC, SETTINGS, rng, on_walks(fine, REALISTIC, SETTINGS, rng))
    xy_m = places.of_steps("position_m")[np.isin(places.split, ["test", "holdout"]), 0]
    assert KDTree(xy_m).query(xy_m, 2)[0][:, 1].min() == 3


def test_a_seed_gives_the_same_examples_and_another_does_not(street):
    one, same, other = (
        draw_tasks(street, None, REALISTIC, replace(SETTINGS, max_places=20, seed=seed))["spatial"]
        for seed in (1, 1, 2)
    )
    assert one == same != other
    assert one.unsampled_places["train"] > 0


def test_the_network_beats_the_best_measured_beam(published):
    pytest.importorskip("tensorflow")
    rows = score(published).query("task == 'spatial' and city == 'street'").set_index("predictor")
    assert (rows["within_1db_lead"][list(NETWORKS)] > 0.15).all()
    assert rows["measurements_saved"][["network", "twin"]].tolist() == [0.75, 1]


@pytest.mark.parametrize("holdout", [False, True])
@pytest.mark.parametrize("task", ["spatial", "temporal"])
def test_the_labels_score_full_marks_in_any_order(published, task, holdout):
    entry = labels_as_entry(published, task, holdout=holdout).sample(frac=1, random_state=1)
    rows = entry_rows(published, entry, holdout=holdout)
    assert (rows[["top1_accuracy", "within_1db_share"]] == 1).all(axis=None)
    assert (rows[["rsrp_gap_db", "rsrp_gap_p95_db"]] == 0).all(axis=None)
    assert rows["top3_accuracy"].isna().all()
    assert rows["examples"].sum() == len(entry)
    saved = [0.75] if task == "spatial" else [2 / 6, 4 / 8, 8 / 12]
    assert rows["measurements_saved"].tolist() == pytest.approx(saved)


def test_random_beams_score_chance_and_each_figure_is_as_counted(published):
    test = examples(published, "spatial", holdout=True)
    guesses = np.random.default_rng(1).random(test["rsrp_dbm"].shape).argsort(axis=1)[:, :5]
    entry = {"example_id": test["example_id"], **{f"beam_{k + 1}": guesses[:, k] for k in range(5)}}
    (row,) = entry_rows(published, entry, holdout=True).to_dict("records")
    for k in (1, 3, 5):
        doubt = 3 * (k / 64 / len(guesses)) ** 0.5
        assert row[f"top{k}_accuracy"] == pytest.approx(k / 64, abs=doubt)
    gap_db = np.array([max(r) - r[g[0]] for r, g in zip(test["rsrp_dbm"], guesses, strict=True)])
    for sight, links in (("_los", test["los"]), ("_nlos", ~test["los"])):
        assert row[f"rsrp_gap_db{sight}"] == pytest.approx(gap_db[links].mean())
        assert row[f"rsrp_gap_p95_db{sight}"] == pytest.approx(np.percentile(gap_db[links], 95))
        assert row[f"within_1db_share{sight}"] == np.mean(gap_db[links].round(2) <= 1)


def test_each_baselines_own_predictions_score_the_cards_figures(published):
    card = (published / "README.md").read_text().split("### Trained ")
    files = sorted(published.glob("tasks/street/*/*/*.parquet"))
    assert len(files) >= 14
    for file in files:
        holdout = file.parent.name == "holdout"
        rows = entry_rows(published, pd.read_parquet(file), holdout=holdout)
        for title, _, ((_, *cells, _),) in score_tables(rows):
            table = re.split(r"\n\n(?!\|)", card[1 + holdout].split(title)[1])[0]
            assert f"| {' | '.join([file.stem, *cells])} |" in table


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t[1:], r"1 example_id is missing, such as 'spatial/street/\d+'; give all"),
        (lambda t: pd.concat([t, t[:2]]), "2 example_ids are repeated"),
        (lambda t: t.replace(t.iat[0, 0], "spatial/street/x"), "unknown, .* only the test"),
        (lambda t: t.replace(t.iat[0, 0], "7"), r"unknown, such as '7'; .*spatial/other"),
        (lambda t: t.assign(beam_1=64), "beam_1 is '64'; give a beam's number, from 0 to 63"),
        (lambda t: t.assign(beam_1=-1), "beam_1 is '-1'"),
        (lambda t: t.assign(beam_1=True), "beam_1 is 'True'"),
        (lambda t: t.assign(beam_2=0.5), "beam_2 is '0.5'"),
        (lambda t: t.assign(beam_2=None), "beam_2 is 'None'"),
        (lambda t: t.assign(beam_3=1), "no column beam_2"),
        (lambda t: t.assign(beam=1), "several columns beam_1"),
        (lambda t: t[["beam_1"]], "no column example_id"),
        (lambda t: t[:0], "no rows"),
        (lambda t: "entry.csv", "no DataFrame"),
    ],
)
def test_a_faulty_entry_is_refused(published, change, message):
    with pytest.raises(PathskelError, match=f"^predictions: .*{message}"):
        score(published, change(labels_as_entry(published)))


def test_changed_labels_and_a_later_format_are_refused(published, tmp_path):
    city = shutil.copytree(published / "tasks/street", tmp_path / "tasks/street")
    shutil.copy(city / "spatial/train.parquet", city / "spatial/test.parquet")
    with pytest.raises(PathskelError, match=r"test.parquet is not the file that tasks.json lists"):
        score(tmp_path)
    (city / "tasks.json").write_text('{"format_version": 3}')
    with pytest.raises(PathskelError, match="of a later release"):
        score(tmp_path)
    with pytest.raises(PathskelError, match=r"has no tasks; .*--profile realistic"):
        score(city)


@pytest.mark.parametrize(
    "write",
    [
        lambda t, f: t.to_parquet(f),
        lambda t, f: t.set_index("example_id").to_parquet(f),
        lambda t, f: t.to_csv(f),
        lambda t, f: t.to_csv(f, sep=";", index=False, encoding="utf-8-sig", lineterminator="\r\n"),
        lambda t, f: t.astype({"beam_1": float}).to_csv(f, sep="\t", encoding="utf-16", quoting=1),
        lambda t, f: np.savetxt(f, t, "%s", header="example_id beam"),
        lambda t, f: f.write_bytes(gzip.compress(t.to_csv().encode())),
    ],
)
def test_an_entry_is_read_however_it_was_saved(published, tmp_path, write):
    write(labels_as_entry(published), tmp_path / "entry")
    assert entry_rows(published, read_predictions(tmp_path / "entry"))["top1_accuracy"].item() == 1


def test_the_command_needs_neither_tensorflow_nor_sionna(published, tmp_path):
    for name in ("tensorflow", "keras", "sionna", "mitsuba", "drjit"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit(__name__)")
    entry, command = labels_as_entry(published), f"pathskel score '{published}' entry.csv"
    entry.to_csv(tmp_path / "entry.csv")
    said = run(tmp_path, command, PYTHONPATH=f"{tmp_path}:{linked_pathskel(tmp_path / 'links')}")
    assert re.search(r"^best_measured .*\n(.+\n)+entry +100.0 +- +- +100.0 ± 0.0", said, re.M)
    entry[1:].to_csv(tmp_path / "entry.csv")
    assert run(tmp_path, command, status=1).startswith("error: entry.csv: 1 example_id is missing")


@pytest.mark.parametrize(
    ("table", "margin_m"), [("samples", 0), ("spatial", 5), ("temporal", 5 + 1.1 * 30 / 3.6)]
)
def test_a_held_out_citys_ground_is_in_no_row_to_learn_from(published, capsys, table, margin_m):
    east_m = load(published / "cities/other").points["x_m"].to_numpy() + OTHER_EAST_M
    held, left_out = partial(load_examples, published, table, city="street", holdout=True), 0
    for split, own in (("train", ["train", "test"]), ("validation", ["validation"])):
        rows = [load_examples(published, table, it, city="other").columns for it in own]
        point_id = np.concatenate([it["point_id"] for it in rows])
        outside = east_m[point_id] > canyon.SIZE_M / 2 + margin_m
        assert outside.any() or split == "validation"
        assert held(split).columns["point_id"].tolist() == point_id[outside].tolist()
        assert (f": {(~outside).sum():,} of other." in capsys.readouterr().err) != outside.all()
        left_out += (~outside).sum()
    assert left_out > 0
    if table != "samples":
        assert f"{left_out:,} {table} examples of other" in (published / "README.md").read_text()


def test_pooled_cities_do_not_train_on_each_others_ground(published, capsys):
    def point_ids(split, **city):
        return load_examples(published, "samples", split, **city).columns["point_id"].tolist()

    kept = []
    for city, shift_m in (("other", OTHER_EAST_M), ("street", -OTHER_EAST_M)):
        own, east_m = point_ids("train", city=city), load(published / "cities" / city).points["x_m"]
        outside = [it for it in own if abs(east_m[it] + shift_m) > canyon.SIZE_M / 2]
        assert 0 < len(outside) < len(own)
        kept += outside
    assert point_ids("train") == kept
    assert f"{len(own) - len(outside):,} of street" in capsys.readouterr().err
    assert point_ids("test") == point_ids("test", city="other") + point_ids("test", city="street")


def test_held_out_baselines_learn_from_the_rows_that_an_entrant_gets(published):
    cities = tasks_in(published)
    task = MeasuredTask(cities["street"], "spatial", {"other": cities["other"]})
    clues, true_dbm = task.examples("train")
    expected = examples(published, "spatial", "train", holdout=True)["rsrp_dbm"]
    assert np.array_equal(true_dbm[:, 0], expected)
    assert not clues.usual.any()
    assert not task.questions().usual.any()


def test_a_held_out_city_is_scored_on_the_ground_of_all_its_splits(published):
    for table in ("samples", "spatial"):
        own = [examples(published, table, split)["point_id"] for split in SPLITS]
        held = examples(published, table, holdout=True)["point_id"]
        assert set(own[-1]) <= set(held)
        assert all(set(held) & set(point_id) for point_id in own)
        assert table == "spatial" or set(held) == set(np.concatenate(own))
    with pytest.raises(PathskelError, match="holdout: it needs several cities, and one named"):
        load_examples(published, "spatial", "test", holdout=True)


def test_samples_are_padded_rows_that_survive_pickling(published):
    samples = pickle.loads(pickle.dumps(load_examples(published, "samples", "test", city="street")))
    stored = pd.read_parquet(published / "samples/street/test.parquet")
    assert {len(gains) for gains in stored["gain_db"]} >= {1, 5}
    for row, expected in zip(samples, stored.itertuples(), strict=True):
        assert row["gain_db"][row["valid"]].tolist() == expected.gain_db.tolist()
        assert (row["point_id"], row["gain_db"][~row["valid"]].any()) == (expected.point_id, False)


def test_the_manuals_entry_trains_in_pytorch_and_is_scored(published, tmp_path):
    path = [peer_python(READERS).parent, Path(sys.executable).parent, os.environ["PATH"]]
    shutil.copy(published.with_name("helsinki-1.0.0.zip"), tmp_path)
    (tmp_path / "page.py").write_text(program(Path(__file__).parents[1] / "docs/benchmark.md"))
    said = run(
        tmp_path,
        f"{shlex.quote(sys.executable)} page.py",
        PATH=os.pathsep.join(map(str, path)),
        PYTHONPATH=str(linked_pathskel(tmp_path / "links")),
    )
    assert "Spatial task in street: without a line of sight" in said
    scores = pd.read_csv(tmp_path / "scores.csv").query("city == 'street'").set_index("predictor")
    assert scores["top5_accuracy"]["entry"] > 0.5  # chance is 5 / 64


def test_data_loaders_hugging_face_and_sionna_phy_read_the_folder(published, tmp_path):
    code = f"""
sys.path.append({str(linked_pathskel(tmp_path / "links"))!r})
import datasets, mlcroissant, numpy as np, torch
from sionna.phy.channel import CIRDataset, GenerateOFDMChannel
from sionna.phy.channel import cir_to_ofdm_channel, subcarrier_frequencies
from sionna.phy.ofdm import ResourceGrid
from pathskel.dataset import AntennaArray, AntennaElement, load, load_examples

result = {{}}
for table in ("samples", "temporal"):
    loader = torch.utils.data.DataLoader(load_examples(".", table, "test"), 7, num_workers=2)
    result[table] = torch.cat([batch["point_id"] for batch in loader]).tolist()
result["hub"] = datasets.load_dataset({str(published)!r}, "spatial.holdout.other").num_rows
records = mlcroissant.Dataset("croissant.json").records("temporal.street.test")
result["croissant"] = len(list(records))

street, points = load("cities/street"), np.arange(0, 400, 13)
points = points[street.path_arrays(0, points).traced]
ends = dict(
    tx=AntennaArray.upa(2, 4, element=AntennaElement(polarisation="cross")),
    rx=AntennaArray.ula(2, element=AntennaElement(polarisation="VH")),
    rx_azimuth_deg=points,
)
a, tau = street.cir(0, points, **ends)
offsets_hz = subcarrier_frequencies(64, 1.92e6)
ours = street.channels(0, points, **ends, subcarriers_hz=offsets_hz.numpy())
direct = cir_to_ofdm_channel(offsets_hz, torch.from_numpy(a), torch.from_numpy(tau))
model = CIRDataset(lambda: iter([(a[0], tau[0])]), 1, *a.shape[1:])
generated = GenerateOFDMChannel(model, ResourceGrid(1, 64, 1.92e6))(1)
result["errors"] = []
for h in (direct, generated):
    theirs, expected = np.moveaxis(h[:, 0, :, 0, :, 0].numpy(), -1, 1), ours[: len(h)]
    result["errors"].append(float(abs(theirs - expected).max() / abs(expected).max()))"""
    result = run_peer(READERS, code, cwd=published, scratch=tmp_path)
    for table in ("samples", "temporal"):
        assert result[table] == load_examples(published, table, "test").columns["point_id"].tolist()
    held = partial(load_examples, published, "spatial", city="other", holdout=True)
    # A configuration lists whole files, so it has none of a city that overlaps.
    assert result["hub"] == {"test": len(held("test"))}
    facts = json.loads((published / "tasks/street/tasks.json").read_bytes())
    assert result["croissant"] == facts["tasks"]["temporal"]["examples"]["test"]
    assert max(result["errors"]) < 1e-4
