import numpy as np
import pytest
from canyon import write_canyon

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.overhead.crowd import Traffic
from pathskel.analysis.overhead.entries import Entries
from pathskel.analysis.overhead.loop import LoopPlan, close_loop
from pathskel.analysis.overhead.obstacles import Obstacles
from pathskel.analysis.overhead.upkeep import Rules, Spells
from pathskel.analysis.overhead.world import build_world
from pathskel.analysis.tracking.bench import Conditions, load_bench
from pathskel.analysis.tracking.engine import run_policy
from pathskel.analysis.tracking.policies.every_point import EveryPoint
from pathskel.analysis.tracking.scores import reference_run
from pathskel.analysis.tracking.tuning import Contender
from pathskel.dataset import load


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    canyon = load(write_canyon(tmp_path_factory.mktemp("canyon"), skeleton_size=2))
    canyon.streets[["from_y_m", "to_y_m"]] = 4.5  # along the test route
    return canyon


def world_of(dataset, obstacles_per_hectare):
    return build_world(
        dataset,
        Propagation(),
        Traffic(),
        obstacles_per_hectare=obstacles_per_hectare,
        obstacle_stay_s=100.0,
    )


def loop_of(dataset, obstacles_per_hectare, user_counts, agings_s, **rules):
    plan = LoopPlan(
        user_counts=user_counts,
        agings_s=agings_s,
        rules=Rules(skeleton_size=2, **rules),
        contenders=[Contender("every_point_database", EveryPoint, [0])],
        conditions=Conditions(),
        budget=40,
    )
    return close_loop(world_of(dataset, obstacles_per_hectare), plan)


def test_an_entry_holds_what_its_search_found_until_it_ages(dataset):
    world, bench = world_of(dataset, 0), load_bench(dataset, Conditions())
    # Until 10 s a van stands on the line of sight from site 0, at (-25, -7.5), to the cell.
    van = Obstacles(np.array([[-19.0, -1.5]]), np.array([-50.0]), np.array([10.0]))
    x_m, y_m = np.array([-15.0]), np.array([3.0])
    entries = Entries.near([bench.walks], bench.database, world, van)
    cell = world.crowd.cells.at(np.c_[x_m, y_m])
    searched = Spells(cell.repeat(2), np.array([-5.0, 40]), np.array([25.0, 70]))
    times_s = np.array([0.0, 20, 30, 50])

    def sight_known(spells):
        database_at = entries.databases(spells, times_s)
        found = [database_at(step).lookup(np.array([0]), x_m, y_m) for step in range(4)]
        sight_deg = np.degrees(np.arctan2(-10.5, -10))
        return [None if s.empty else np.isclose(s.aoa_azimuth_deg, sight_deg).any() for s in found]

    assert sight_known(entries.kept_by_crowd(searched)) == [False, False, None, True]
    assert sight_known(entries.always_current(60.0)) == [False, True, True, True]


def test_without_obstacles_a_dense_crowd_keeps_the_complete_database(dataset):
    loop = loop_of(dataset, 0, [1, 500], [30.0])
    bench = load_bench(dataset, Conditions(), ("test",))
    complete = run_policy(EveryPoint(0), bench).rate_bps.sum() / reference_run(bench).rate_bps.sum()
    ideal, sparse, dense = loop["rate_ratio"]
    assert ideal == pytest.approx(complete)
    assert dense == pytest.approx(complete, rel=0.005)
    assert sparse < dense
    assert loop["missing_share"][1] > 0.3 > loop["missing_share"][2]
    assert not loop["stale_share"].any()


def test_old_skeletons_are_cheaper_and_staler(dataset):
    _, young, old = loop_of(dataset, 300, [200], [3.0, 600.0]).itertuples()
    assert old.stale_share > young.stale_share + 0.2
    assert old.rate_ratio < young.rate_ratio
    assert old.requests_per_min < young.requests_per_min / 20


def test_a_crowd_that_always_refuses_leaves_nothing_to_track_on(dataset):
    row = loop_of(dataset, 0, [10], [30.0], refusal_share=1.0).iloc[1]
    assert (row["missing_share"], row["rate_ratio"]) == (1, 0)
