import pytest

from pathskel.common.errors import ArgumentError
from pathskel.raytrace.scene.foliage import foliage_loss_db_per_m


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
