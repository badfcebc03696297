import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

from pathskel.analysis.measurements.bins import Cell
from pathskel.analysis.measurements.models import fit_offsets


def readings(seed):
    rng = np.random.default_rng(seed)
    groups, regressor = rng.integers(0, 2, 300), rng.uniform(-25, -10, 300)
    return groups, regressor, np.array([-50, -62])[groups] + 3 * regressor + rng.normal(0, 6, 300)


@pytest.mark.parametrize("seed", range(3))
def test_above_the_floor_the_fit_is_least_squares(seed):
    groups, regressor, values = readings(seed)
    offsets, slope = fit_offsets(values, np.zeros(300, bool), groups, regressor)
    expected = np.linalg.lstsq(np.column_stack([np.eye(2)[groups], regressor]), values)[0]
    np.testing.assert_allclose([*offsets, slope], [*expected[groups], expected[2]])


@pytest.mark.parametrize("seed", range(3))
def test_at_the_floor_the_fit_has_the_greatest_likelihood(seed):
    groups, regressor, values = readings(seed)
    at_floor, values = values <= -112, np.maximum(values, -112)
    assert at_floor.mean() > 0.3

    def cost(guess):
        law = norm(guess[groups] + guess[2] * regressor, np.exp(guess[3]))
        return -np.where(at_floor, law.logcdf(values), law.logpdf(values)).sum()

    expected = minimize(cost, [-50, -62, 3, 2]).x
    offsets, slope = fit_offsets(values, at_floor, groups, regressor)
    np.testing.assert_allclose([*offsets, slope], [*expected[groups], expected[2]], atol=0.01)


def test_readings_without_noise_or_without_range_are_fitted_too():
    values, at_floor = np.array([-9.0, -9, -9, 30]), np.array([False, False, False, True])
    offsets, slope = fit_offsets(values, at_floor, np.zeros(4, int), np.full(4, 0.1))
    assert (*offsets, slope) == pytest.approx([-9] * 4 + [0], abs=0.01)


def test_the_antenna_is_3_db_down_at_half_its_beamwidths_and_30_db_behind():
    widths = {"beamwidth_deg": 90, "vertical_beamwidth_deg": 10}
    cell = Cell(site_id=0, boresight_deg=170, tilt_deg=6, gain_dbi=17, power_dbm=None, **widths)
    gain_db = cell.antenna_gain_db(np.array([170, 170, 170, -10]), np.array([96, 91, 101, 90]))
    assert gain_db == pytest.approx([17, 14, 14, -13])
    level = Cell(site_id=0, boresight_deg=170, tilt_deg=0, gain_dbi=17, power_dbm=None, **widths)
    assert level.antenna_gain_db(np.array([125, -145]), np.full(2, 90)) == pytest.approx([14, 14])
