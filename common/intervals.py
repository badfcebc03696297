"""The confidence interval of every score."""

import math
from functools import cache

import numpy as np
from scipy.special import stdtrit

from pathskel.common.arrays import Floats


def ratio_interval(above: Floats, below: Floats) -> tuple[float, float]:
    """Σ above / Σ below, and the half width of its 95% interval, over independent samples.

    This is Student's interval for a ratio estimator. What cannot be estimated is NaN.
    """
    samples, total = len(above), below.sum()
    if total == 0:
        return np.nan, np.nan
    ratio = above.sum() / total
    if samples < 2:
        return float(ratio), np.nan
    residual = above - ratio * below  # whose mean is 0
    error = math.sqrt(residual @ residual * samples / (samples - 1)) / total
    return float(ratio), float(_students_t(samples - 1) * error)


@cache
def _students_t(freedom: int) -> float:
    return float(stdtrit(freedom, 0.975))
