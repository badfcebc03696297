"""Fitting offsets, and a slope, to readings of which some are at the receiver's floor."""

import numpy as np
from scipy.special import erfcx

from pathskel.common.arrays import Bools, Floats, Ints

_SETTLED_DB = 1e-4
_MOST_ROUNDS = 500
_LEAST_VARIANCE = 1e-12


def fit_offsets(
    values_db: Floats, at_floor: Bools, groups: Ints, regressor: Floats | None = None
) -> tuple[Floats, float]:
    """Fit values = the offset of their group + slope × regressor + Gaussian noise.

    A value `at_floor` stands for that or anything less. This is Tobit's censored regression, solved
    by expectation maximisation; with no such value, it is least squares.

    Args:
        values_db: (N,), with N at least 1.
        at_floor: (N,).
        groups: (N,) numbers from 0.
        regressor: (N,). Without it, or if it does not vary within any group, the slope is 0.

    Returns:
        The offset of each value's group (N,), and the slope.
    """
    sizes = np.maximum(np.bincount(groups), 1)

    def group_mean(values: Floats) -> Floats:
        return np.asarray((np.bincount(groups, values) / sizes)[groups])

    regressor = np.zeros(len(groups)) if regressor is None else regressor
    centred = regressor - group_mean(regressor)
    varies = centred.var() > _LEAST_VARIANCE
    expected_db, hidden_variance = values_db, np.zeros(len(groups))
    for _ in range(_MOST_ROUNDS):
        slope = float((centred * expected_db).sum() / (centred**2).sum()) if varies else 0.0
        offsets_db = group_mean(expected_db - slope * regressor)
        mean_db = offsets_db + slope * regressor
        variance = _LEAST_VARIANCE + float(np.mean((expected_db - mean_db) ** 2 + hidden_variance))
        # The mean and the variance of a Gaussian, given that it is below the floor.
        sigmas = (values_db - mean_db) / np.sqrt(variance)
        mills = np.sqrt(2 / np.pi) / erfcx(-sigmas / np.sqrt(2))
        hidden_variance = at_floor * variance * np.clip(1 - mills * (sigmas + mills), 0, 1)
        before_db = expected_db
        expected_db = np.where(at_floor, mean_db - mills * np.sqrt(variance), values_db)
        if np.abs(expected_db - before_db).max() < _SETTLED_DB:
            break
    return offsets_db, slope
