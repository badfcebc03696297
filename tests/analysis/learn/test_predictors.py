from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from canyon import canyon_description, canyon_tables, canyon_tiles, write_canyon

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.accuracy import PredictorScore, score_predictor
from pathskel.analysis.learn.baselines import nearest_neighbour, straight_line
from pathskel.analysis.learn.examples import Examples, draw_examples, split_links
from pathskel.analysis.learn.policy import Predicted, users_along
from pathskel.analysis.learn.ranking import Ranking
from pathskel.analysis.learn.settings import Training
from pathskel.analysis.learn.users import Users
from pathskel.analysis.tracking.simulation.conditions import Conditions
from pathskel.analysis.tracking.simulation.realisation import draw_realisation
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.analysis.tracking.simulation.sources import PathSource
from pathskel.dataset import load
from pathskel.dataset.build.writer import write_dataset

RADIO = Radio(tx_antennas=8, rx_antennas=4, codebook_oversampling=1)


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    return load(write_canyon(tmp_path_factory.mktemp("canyon")))


def one_path_each(x_m, y_m, aod_deg, aoa_deg, *, site_id=0, heading_deg=0.0):
    """Users of a site at the origin that faces east, each with one path of -100 dB."""
    x_m, y_m, aod_deg, aoa_deg, site_id, heading_deg = np.broadcast_arrays(
        *map(np.atleast_1d, (x_m, y_m, aod_deg, aoa_deg, site_id, heading_deg))
    )
    zeros = np.zeros(len(x_m))
    site = {"site_id": site_id, "site_x_m": zeros, "site_y_m": zeros, "boresight_deg": zeros}
    users = Users(**site, x_m=x_m, y_m=y_m, heading_deg=heading_deg)
    paths = Skeletons(aod_deg[:, None], aoa_deg[:, None], zeros[:, None] - 100)
    return Examples(users, np.arange(len(x_m)), paths)


def beam_deg(index, antennas):
    return np.degrees(np.arcsin((2 * np.asarray(index) + 1) / antennas - 1))


def scored(predict, test):
    return score_predictor(Ranking(predict, RADIO.codebooks(), test.users), test, RADIO)


def first_choices(predict, users):
    return [tuple(np.argwhere(merit == merit.max())[0]) for merit in predict(users)]


def test_of_the_sectors_at_one_position_a_cell_learns_from_the_one_that_faces_it(tmp_path):
    tables = canyon_tables(spacing_m=6.0)
    site = tables["sites"].to_pylist()[0]
    sectors = [site | {"site_id": i, "boresight_deg": 180.0 * i} for i in range(2)]
    tables["sites"] = pa.Table.from_pylist(sectors, tables["sites"].schema)
    tiles = [
        tuple(rows.set_column(0, "site_id", [[site_id] * len(rows)]) for rows in tile)
        for site_id in range(2)
        for tile in islice(canyon_tiles(tables["points"], 500), 1)
    ]
    write_dataset(tmp_path, tables, tiles, canyon_description(spacing_m=6.0))
    dataset = load(tmp_path)
    links = split_links(dataset, "train").merge(dataset.points)
    assert links["site_id"].nunique() == 2
    assert (links["site_id"] == (links["x_m"] < site["x_m"])).all()


def test_the_best_pair_agrees_with_explicit_array_vectors(dataset):
    links = split_links(dataset, "test").iloc[::9]
    examples = draw_examples(
        PathSource(dataset, Propagation(), 5), links, 3, np.random.default_rng(0)
    )

    def gains(azimuth_deg, antennas):
        off = np.sin(np.radians(azimuth_deg)) - np.sin(
            np.radians(beam_deg(range(antennas), antennas))
        )
        return np.abs(np.exp(1j * np.pi * np.outer(off, range(antennas))).sum(axis=1)) ** 2

    for user, (link, best) in enumerate(
        zip(examples.link, examples.best_pairs(RADIO), strict=True)
    ):
        site_id, point_id = links[["site_id", "point_id"]].iloc[link]
        power = sum(
            10 ** (path.gain_db / 10)
            * np.outer(
                gains(path.aod_azimuth_deg - dataset.sites["boresight_deg"][site_id], 8),
                gains(path.aoa_azimuth_deg - examples.users.heading_deg[user], 4),
            )
            for path in dataset.read("paths", sites=site_id, points=point_id).itertuples()
        )
        assert power[tuple(best)] == pytest.approx(power.max(), rel=1e-4, abs=0)


def test_splits_hold_grid_cells_of_their_own_blocks_and_test_only_the_strongest_site(dataset):
    for split in ("train", "validation", "test"):
        point_ids = split_links(dataset, split)["point_id"]
        assert set(dataset.splits[point_ids]) == {split}
        assert set(dataset.points["kind"][point_ids]) == {"grid"}
    test = split_links(dataset, "test").set_index("point_id")["total_gain_db"]
    assert test.equals(dataset.links.groupby("point_id")["total_gain_db"].max()[test.index])


def test_nearest_neighbour_stays_with_the_site_and_turns_with_the_user():
    training = one_path_each(
        [10, 50, 12], 0, beam_deg([1, 6, 3], 8), beam_deg([0, 2, 3], 4), site_id=[0, 0, 1]
    )
    predict = nearest_neighbour(training, RADIO)
    asked = one_path_each([12, 31, 12], 1, 0, 0, heading_deg=[0, 0, 180]).users
    assert first_choices(predict, asked) == [(1, 0), (6, 2), (1, 3)]
    assert not predict(replace(asked, site_id=np.full(3, 2))).any()


def test_scores_of_a_case_worked_by_hand():
    # Each path lies on one pair of an orthogonal codebook, so every other pair gets nothing.
    test = one_path_each([5, 25, 45, 65], 0, beam_deg([0, 1, 2, 7], 8), beam_deg(0, 4))
    merit = np.zeros((8, 4))
    merit[:3, 0] = (3, 2, 1)
    score = scored(lambda users: np.tile(merit, (len(users), 1, 1)), test)
    figures = score.figures()
    assert (figures["top1_accuracy"], figures["top3_accuracy"]) == (0.25, 0.75)
    assert (figures["top1_rate_loss"], figures["top3_rate_loss"]) == pytest.approx((0.75, 0.25))
    snr_db = 30 - 100 + 10 * np.log10(32) - (-174 + 10 * np.log10(500e6))
    best_bps = 500e6 * np.log2(1 + 10 ** (snr_db / 10))
    assert score.blocks["best_bps"].tolist() == pytest.approx([best_bps] * 4, rel=1e-5)


def test_a_ranking_answers_in_the_order_asked_and_refuses_a_stranger():
    users = one_path_each([30, 10, 20], [-25, 9, 0], 0, 0).users
    ranking, asked = (
        Ranking(straight_line(RADIO), RADIO.codebooks(), users[:2], users),
        users[[2, 0, 0, 1]],
    )
    merit = straight_line(RADIO)(asked).reshape(4, -1)
    pairs, merits = ranking.of(asked)
    assert np.array_equal(merits, -np.sort(-merit))
    assert np.array_equal(np.take_along_axis(merit, pairs, axis=1), merits)
    with pytest.raises(KeyError):
        ranking.of(replace(users, x_m=users.x_m + 1))


def test_a_lead_is_paired_by_block():
    lost_bps = pd.Series([0.0, 50, 90])
    better, worse = (
        PredictorScore(pd.DataFrame({"lost_bps_1": lost_bps + extra, "best_bps": 100.0}))
        for extra in (0, 5)
    )
    assert better.lead_over(worse) == pytest.approx((0.05, 0))


def test_the_policy_updates_more_as_its_setting_rises_and_follows_the_user(dataset):
    realisation = draw_realisation(dataset, Conditions(), roles=("test",))
    asked = realisation.radio.codebooks(), users_along(realisation)
    pointing = Ranking(straight_line(realisation.radio), *asked)
    runs = [run_policy(Predicted(at, pointing), realisation) for at in (0, 0.3, 0.97)]
    updates, rates = ([getattr(run, key).sum() for run in runs] for key in ("updates", "rate_bps"))
    assert 1 == updates[0] < updates[1] < updates[2]
    assert rates[0] < rates[2]
    silent = Ranking(lambda users: np.zeros((len(users), 16, 16)), *asked)
    assert run_policy(Predicted(0.5, silent), realisation).updates.sum() == 0


def test_the_network_learns_a_reflection_that_the_straight_line_misses():
    pytest.importorskip("tensorflow")
    from pathskel.analysis.learn.network import train_network

    def hearing_a_wall_if_south(count, seed):
        x_m, y_m, heading_deg = (
            np.random.default_rng(seed).uniform((20, -30, -180), (80, 30, 180), (count, 3)).T
        )
        image_y_m = np.where(y_m < 0, 80 - y_m, y_m)  # the wall runs along y = 40
        aod_deg = np.degrees(np.arctan2(image_y_m, x_m))
        aoa_deg = 180 + np.where(y_m < 0, -aod_deg, aod_deg)
        return one_path_each(x_m, y_m, aod_deg, aoa_deg, heading_deg=heading_deg)

    training, validation, test = map(hearing_a_wall_if_south, (4000, 300, 500), range(3))
    tables = training.labelled(RADIO), validation.labelled(RADIO)
    predict, history = train_network(
        *tables, RADIO.codebooks(), 1, Training(steps=300, hidden_units=96, max_links=4000, seed=1)
    )
    assert history["step"].iloc[-1] == 300
    assert predict(test.users).sum(axis=(1, 2)) == pytest.approx(1, abs=1e-4)
    assert scored(predict, test).figures()["top1_accuracy"] > 0.9
    assert scored(straight_line(RADIO), test).figures()["top1_accuracy"] < 0.6
