"""The confidence interval of every score."""

import numpy as np
from scipy.special import stdtrit

from pathskel.common.arrays import Floats


def ratio_interval(above: Floats, below: Floats) -> tuple[float, float]:
    """Σ above / Σ below, and the half width of its 95% interval, over independent samples.

    This is Student's interval for a ratio estimator. What cannot be estimated is NaN.
    """
    samples = len(above)
    if below.sum() == 0:
        return np.nan, np.nan
    ratio = above.sum() / below.sum()
    if samples < 2:
        return float(ratio), np.nan
    error = np.std(above - ratio * below, ddof=1) / (below.mean() * samples**0.5)
    return float(ratio), float(stdtrit(samples - 1, 0.975) * error)
