import numpy as np
import pytest
from realisations import aligned_rate_bps, at_sine, straight_street

from pathskel.analysis.tracking.policies.skeleton_distance import (
    PilotSkeletonDistance,
    SkeletonDistance,
)
from pathskel.analysis.tracking.scoring.scores import reference_run
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study.scenarios import distance_between

# Eight antennas cannot hear a path whose sine is off by a multiple of 1/4, so a and b are
# orthogonal, and a skeleton is the vector of their amplitudes (in units of 1e-5, or -100 dB).
#
#   step  (a, b)     held    d = |PS - PS0| / |PS0|   with T = 0.6
#   0     (1, 0)     -       -                        first skeleton, steer along a
#   1     (1, 0.5)   (1, 0)  0.5                      keep
#   2     (0.9, 0)   (1, 0)  0.1                      keep
#   3     (1, 2)     (1, 0)  2                        update, steer along b
#   4     (1, 0.9)   (1, 2)  1.1 / √5 = 0.49          keep, but the pilots now choose a
#   5     (0, 0.5)   (1, 2)  √3.25 / √5 = 0.81        update
#   6     (0.2, 0.4) (0, .5) √0.05 / 0.5 = 0.45       keep
AMPLITUDES = [(1, 0), (1, 0.5), (0.9, 0), (1, 2), (1, 0.9), (0, 0.5), (0.2, 0.4)]
A_DEG, B_DEG = 0.0, at_sine(0.5)


def worked_case(amplitudes=AMPLITUDES):
    return straight_street(
        [
            [(at, at, 20 * np.log10(g * 1e-5)) for at, g in ((A_DEG, a), (B_DEG, b)) if g]
            for a, b in amplitudes
        ]
    )


@pytest.mark.parametrize("oracle", [True, False])
def test_algorithm_1_on_a_case_worked_by_hand(oracle):
    run = run_policy(SkeletonDistance(0.6), worked_case(), oracle=oracle)
    assert run.updates[0].tolist() == [1, 0, 0, 1, 0, 1, 0]
    assert run.tx_beam_azimuth_deg[0] == pytest.approx([0, 0, 0, 30, 0, 30, 30])
    steered_db = 20 * np.log10(np.array([1, 1, 0.9, 2, 1, 0.5, 0.4]) * 1e-5)
    assert run.rate_bps[0] == pytest.approx(aligned_rate_bps(steered_db), rel=1e-5)
    assert run.pilots[0].tolist() == [1, 1, 1, 1 + 2, 2, 2 + 1, 1]


@pytest.mark.parametrize(
    ("distance", "expected"),
    [
        (Distance(), 3.25**0.5 / 5**0.5),
        (Distance(norm="spectral"), 1.5 / 2),
        (Distance(normalised=False), (64 / 2) ** 0.5 * 3.25**0.5 * 1e-5),
    ],
)
def test_the_distance_of_step_5_from_step_3(distance, expected):
    d = distance_between(worked_case(), distance, np.array([0]), np.array([5]), np.array([3]))
    assert d == pytest.approx([expected], rel=1e-4)


@pytest.mark.parametrize("policy", [SkeletonDistance, PilotSkeletonDistance])
def test_a_threshold_of_0_is_the_first_benchmark(canyon_realisation, policy):
    run, benchmark = (
        run_policy(policy(0), canyon_realisation, oracle=True),
        reference_run(canyon_realisation),
    )
    assert np.array_equal(run.rate_bps, benchmark.rate_bps)
    assert run.updates.sum(axis=1).tolist() == benchmark.updates.sum(axis=1).tolist() == [40, 40]


def test_pilots_notice_a_path_that_dies_but_not_one_that_is_born():
    realisation = worked_case([(1, 0), (1, 2), (0.1, 2)])
    assert run_policy(PilotSkeletonDistance(0.6), realisation).updates[0].tolist() == [1, 0, 1]
    assert run_policy(SkeletonDistance(0.6), realisation).updates[0].tolist() == [1, 1, 0]


@pytest.mark.parametrize("policy", [SkeletonDistance, PilotSkeletonDistance])
def test_a_route_that_starts_with_no_path_updates_when_one_appears(policy):
    run = run_policy(policy(0.6), worked_case([(0, 0), (0, 0), (1, 0), (0, 0), (1, 0)]))
    assert run.updates[0].tolist() == [1, 0, 1, 0, 0]
    assert (run.rate_bps[0] > 0).tolist() == [False, False, True, False, True]
