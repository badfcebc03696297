"""Large arrays give tasks in bounded memory, or one line before any work."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from canyon import write_canyon
from leafy_canyon import write_leafy_canyon
from workspaces import make_small_workspace, run

from pathskel.analysis.learn.examples import draw_tasks
from pathskel.analysis.learn.position import draw_examples, nearest_neighbour, split_links
from pathskel.analysis.learn.settings import TaskSettings, check_beams
from pathskel.analysis.learn.study import score_position
from pathskel.analysis.learn.task import ask
from pathskel.analysis.tracking.simulation.conditions import PROFILES
from pathskel.dataset import PathskelError, load

REALISTIC = PROFILES["realistic"]
LARGEST = replace(REALISTIC.radio, tx_antennas=32, tx_rows=32, rx_antennas=4, rx_rows=4)


@pytest.mark.slow
def test_the_largest_panels_give_a_sample_in_little_memory(tmp_path):
    street = load(write_leafy_canyon(tmp_path, "street", 2.0))
    settings = TaskSettings(
        measurement_error_db=2, speed_km_per_h=30, gap_m=5, steps=20, max_places=3600, seed=1
    )
    tracemalloc.start()
    try:
        drawn = draw_tasks(street, None, replace(REALISTIC, radio=LARGEST), settings)
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 150e6
    for task in drawn.values():
        assert len(task.tables["test"]["rsrp_dbm"][0]) == 64 * 18  # the rows within ±32.5°
        assert task.unsampled_places["train"] > 0


@pytest.mark.slow
def test_the_largest_panels_pairs_are_predicted_from_position_in_little_memory(tmp_path):
    street = load(write_leafy_canyon(tmp_path, "street", 2.0))
    links, conditions = split_links(street, "train"), replace(REALISTIC, radio=LARGEST)
    test = draw_examples(street, conditions, links, 450, np.random.default_rng(1))
    assert len(test.links) == 450 * 4096 / (64 * 18 * 16) < len(links)
    tracemalloc.start()
    try:
        guesses = ask(nearest_neighbour(test), test.users, 3, test.at_once)
        scores = score_position(test, {"nearest_neighbour": guesses.choice})
        _, peak_bytes = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak_bytes < 150e6
    assert scores["top3_accuracy"].item() > 100 * 3 / (64 * 18 * 16)  # far above chance


def test_more_beams_at_the_site_are_refused():
    largest = replace(LARGEST, tx_element=None, rx_element=None)
    check_beams(largest)
    with pytest.raises(PathskelError, match=r"^tx_antennas: the site would have 2,112 beams"):
        check_beams(replace(largest, tx_antennas=33, rx_panels=1))


@pytest.mark.slow
def test_the_stage_refuses_them_in_one_line(tmp_path):
    arrays = {"channel.tx_antennas": 256, "channel.tx_rows": 32, "channel.rx_antennas": 1}
    make_small_workspace(tmp_path, arrays)
    write_canyon(tmp_path / "data/helsinki/dataset", spacing_m=10.0)
    (said,) = run(tmp_path, "pathskel stage learn helsinki", status=1).splitlines()
    assert said.startswith("error: params.yaml: channel.tx_antennas: the site would have 16,384")
    assert not (tmp_path / "results/helsinki/learn").exists()
