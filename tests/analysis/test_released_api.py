"""A policy written against the first release gives the figures that it gave then.

The expected rows were recorded by running commit 2d3042a (version 0.2.0) on the committed dataset
in tests/dataset/version_1. Never record them again with later code.
"""

import io
import runpy
from pathlib import Path

import pandas as pd
import pytest

from pathskel.analysis import Radio, evaluate
from pathskel.dataset import load

HERE = Path(__file__).parent
HEADER = "split,budget,settings,updates_per_route,pilots_per_point,drop_share,rate_ratio,rate_bps"
AT_THE_DEFAULTS = """
train,1,1:100,1,5,0.4,0.7842398,5.375463e+09
test,1,1:100,1,5,0.9,0.3973114,2.884164e+09
train,3,1:3,3,6,0.4,0.8267827,5.667068e+09
test,3,1:3,5,7,0.2,0.8702147,6.317064e+09
train,6,1:0,5,7,0.3,0.8742694,5.992558e+09
test,6,1:0,5,7,0.2,0.8702147,6.317064e+09
train,10,1:-100,10,9.5,0.2,0.884874,6.065246e+09
test,10,1:-100,10,9.5,0,0.9665812,7.016608e+09
"""
WITH_NOISY_PILOTS = """
train,1,1:3,1,5,0.8,0.6237196,4.290877e+09
test,1,1:3,3,6,0.6,0.6543305,4.723816e+09
train,3,1:0,3,6,0.6,0.7729869,5.317761e+09
test,3,1:0,5,7,0.4,0.778833,5.622638e+09
train,6,1:0,3,6,0.6,0.7729869,5.317761e+09
test,6,1:0,5,7,0.4,0.778833,5.622638e+09
train,10,1:0,3,6,0.6,0.7729869,5.317761e+09
test,10,1:0,5,7,0.4,0.778833,5.622638e+09
"""


@pytest.mark.parametrize(
    ("radio", "rows"),
    [
        (None, AT_THE_DEFAULTS),
        (Radio(tx_antennas=16, rx_antennas=4, pilot_gain_db=-25), WITH_NOISY_PILOTS),
    ],
    ids=["defaults", "noisy_pilots"],
)
def test_a_released_policy_gives_the_released_figures(radio, rows):
    policy = runpy.run_path(HERE / "released_policy.py")["Released"]
    dataset = load(HERE.parent / "dataset" / "version_1")
    table = evaluate(policy, dataset, budgets=(1, 3, 6, 10), radio=radio)
    expected = pd.read_csv(io.StringIO(HEADER + rows))
    # The channel is in single precision, whose last digits differ between processors.
    pd.testing.assert_frame_equal(table[list(expected)], expected, check_dtype=False, rtol=1e-5)
