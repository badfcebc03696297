import math

import pandas as pd
import pytest

from pathskel.dataset.describe.references import (
    CloseIn,
    los_probabilities,
    nyu_fits,
    umi_loss_db,
    umi_spread,
)


def link(ground_m, site_m=10.0, point_m=1.5):
    return pd.DataFrame(
        {
            "ground_distance_m": [ground_m],
            "distance_m": math.hypot(ground_m, site_m - point_m),
            "site_height_m": site_m,
            "point_height_m": point_m,
        }
    )


def test_umi_path_loss_by_hand():
    at_100_m = link(math.sqrt(100**2 - 8.5**2))
    assert umi_loss_db(at_100_m, True, 28e9) == pytest.approx(32.4 + 42 + 28.943, abs=1e-3)
    assert umi_loss_db(at_100_m, False, 28e9) == pytest.approx(22.4 + 70.6 + 30.824, abs=1e-3)


def test_past_the_breakpoint_the_loss_goes_on_with_an_exponent_of_4():
    breakpoint_m = 4 * 9 * 0.5 * 3.5e9 / 299_792_458
    before, after, farther = (
        umi_loss_db(link(breakpoint_m * factor), True, 3.5e9)[0] for factor in (0.9999, 1.0001, 10)
    )
    assert after == pytest.approx(before, abs=0.01)
    assert farther - after == pytest.approx(40, abs=0.02)


@pytest.mark.parametrize(
    ("spread", "medians", "digits"),
    [
        ("delay_spread_ns", [28.6, 64.3], 1),
        ("aoa_azimuth_spread_deg", [36.1, 45.5], 1),
        ("aod_azimuth_spread_deg", [13.7, 15.5], 1),
        ("aod_zenith_spread_deg", [10**0.175, 10**0.045], 6),
    ],
)
def test_umi_medians_at_28_ghz(spread, medians, digits):
    found = [umi_spread(link(50), spread, los, 28e9)[0] for los in (True, False)]
    assert found == pytest.approx(medians, abs=0.51 * 10**-digits)


def test_spreads_hold_their_values_below_2_ghz():
    low, at_2, high = (umi_spread(link(50), "delay_spread_ns", False, f) for f in (8e8, 2e9, 3e9))
    assert low == at_2 != high


def test_line_of_sight_probabilities_by_hand():
    found = los_probabilities([10, 36, 100])
    assert found["tr38901"] == pytest.approx([1, 0.5 + 0.5 / math.e, 0.23098], abs=1e-5)
    assert found["nyusim"][[0, 2]] == pytest.approx([1, (0.22 + 0.78 / math.e) ** 2])


def test_free_space_has_an_exponent_of_2_and_dark_links_are_not_fitted():
    fit = CloseIn.fit([10, 100, 1000], [81.391, 101.391, math.nan], 28e9)
    assert (fit.exponent, fit.shadowing_db) == pytest.approx((2, 0), abs=1e-3)


def test_manhattans_fit_is_for_28_ghz_without_sight_only():
    found = [set(nyu_fits(*case)) for case in ((False, 28e9), (True, 28e9), (False, 3.5e9))]
    assert found == [{"nyusim", "manhattan"}, {"nyusim"}, {"nyusim"}]
