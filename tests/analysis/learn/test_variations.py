import numpy as np
import pytest
from scipy.stats import kstest


@pytest.fixture
def network():
    pytest.importorskip("tensorflow")
    from pathskel.analysis.learn.tasks import network

    return network


def test_the_measurement_errors_are_standard_normal(network):
    errors = network._normal(np.random.default_rng(0), (333, 101))
    assert errors.shape == (333, 101)
    assert kstest(errors.ravel(), "norm").pvalue > 0.01


def test_each_row_of_the_grid_is_read_from_a_column_on_forward_or_back(network):
    order = network._moved((2, 3), np.array([1, 1]), np.array([1, -1]))
    assert order.tolist() == [[1, 2, 0, 4, 5, 3], [1, 0, 2, 4, 3, 5]]
    values, rows = np.arange(36.0).reshape(3, 2, 6), np.array([2, 0])
    expected = np.take_along_axis(values[rows], order[:, None], axis=2)
    assert np.array_equal(network._permuted(values, order, rows), expected)
