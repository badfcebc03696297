import pytest

from pathskel.common.errors import ArgumentError
from pathskel.common.foliage import foliage_loss_db
from pathskel.raytrace.scene.materials import foliage_loss_db_per_m, foliage_max_db


@pytest.mark.parametrize("ghz", [1, 3.6, 11, 28, 30])
def test_the_loss_follows_an_independent_fit_to_the_recommendations_curve(ghz):
    in_leaf = foliage_loss_db_per_m(ghz * 1e9, leaves=True)
    assert in_leaf == pytest.approx(0.19 * ghz**1.02, rel=0.06)
    assert in_leaf / foliage_loss_db_per_m(ghz * 1e9, leaves=False) == pytest.approx(1.2, abs=1e-3)


@pytest.mark.parametrize(("mhz", "measured"), [(466.475, 0.12), (949, 0.17), (2117.5, 0.34)])
def test_the_loss_is_near_the_measurements_of_its_table_1(mhz, measured):
    assert foliage_loss_db_per_m(mhz * 1e6, leaves=True) == pytest.approx(measured, rel=0.25)


def test_the_curve_is_not_extrapolated():
    with pytest.raises(ArgumentError, match=r"0.03 to 30 GHz, not at 39 GHz; .* loss_db_per_m"):
        foliage_loss_db_per_m(39e9, leaves=True)


@pytest.mark.parametrize(("mhz", "measured_db"), [(949, 26.5), (1852.2, 29.0), (2117.5, 34.1)])
def test_the_maximum_is_near_those_of_table_1_which_is_of_another_forest(mhz, measured_db):
    assert foliage_max_db(mhz * 1e6) == pytest.approx(measured_db, rel=0.2)


def test_the_loss_starts_at_its_rate_and_levels_off_at_its_maximum():
    rate, most = foliage_loss_db_per_m(28e9, leaves=True), foliage_max_db(28e9)
    losses_db = [foliage_loss_db(length_m, rate, most) for length_m in (0.01, 20, 1000)]
    assert losses_db == pytest.approx([0.056, 65.4, 94], rel=0.001)
