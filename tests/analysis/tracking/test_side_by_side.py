"""What makes a study fast changes no run."""

import numpy as np
import pytest

from pathskel.analysis.tracking.policies.lookahead import _pick
from pathskel.analysis.tracking.simulation.simulator import run_policy
from pathskel.analysis.tracking.simulation.skeletons import Distance
from pathskel.analysis.tracking.study.registry import built_in

SPECS = built_in(Distance())


@pytest.mark.parametrize("name", [name for name, spec in SPECS.items() if len(spec.settings) > 1])
def test_settings_together_give_the_runs_of_each_alone(canyon_realisation, name):
    spec = SPECS[name]
    settings = [spec.settings[0], spec.settings[len(spec.settings) // 2], spec.settings[-1]]
    for setting, run in zip(settings, spec.runs(canyon_realisation, settings), strict=True):
        alone = run_policy(spec.make(setting), canyon_realisation, oracle=spec.oracle)
        assert np.array_equal(run.updates, alone.updates)
        assert np.array_equal(run.pilots, alone.pilots)
        assert run.rate_bps == pytest.approx(alone.rate_bps, rel=1e-4)


def test_lazy_prices_pick_the_beams_that_pricing_all_at_each_turn_does():
    rng = np.random.default_rng(1)
    offered = rng.lognormal(0, 3, (40, 12, 12)).astype(np.float32)
    weights, valid = rng.random((40, 4), np.float32), rng.random((40, 12)) < rng.random((40, 1))
    offered *= valid[:, None]
    for user, picked in enumerate(
        _pick(offered**0.5, np.ones_like(offered[:, 0]), weights, valid).tolist()
    ):
        caught, free = np.zeros(12), valid[user].copy()
        for beam in picked:
            snr = np.maximum(offered[user], caught).reshape(12, 4, 3).sum(axis=2)
            rate = np.where(free, np.log2(1 + snr) @ weights[user], -1)
            assert beam == (rate.argmax() if free.any() else -1)
            caught, free[beam] = np.maximum(caught, offered[user, beam]), False
