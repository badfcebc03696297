"""The bursts of SSBs that every site sends, whatever the policy: 3GPP TS 38.213, 4.1."""

import math

from pathskel.analysis.channel.radio import grids_of
from pathskel.analysis.tracking.conditions import Conditions

MOST_SSBS = 64
"""In a burst above 6 GHz. A larger grid is heard whole for the same time, which flatters a user."""


def burst_s(conditions: Conditions) -> float:
    """The air time of one burst: a pilot on each beam of the site's grid."""
    return min(len(grids_of(conditions.radio)[0].sine), MOST_SSBS) * conditions.costs.pilot_s


def burst_share(conditions: Conditions) -> float:
    """The share of the air time that every policy loses to them. The paper's model has none."""
    return burst_s(conditions) / conditions.costs.ssb_period_s if conditions.realistic else 0.0


def listening_s(conditions: Conditions, step_s: float) -> float:
    """What a step's interval pays for each burst that is heard.

    In the paper's setting, the listener alone pays. The bursts are spread over the whole way to the
    next point, of which the interval is a sample.
    """
    return 0.0 if conditions.realistic else burst_s(conditions) * conditions.interval_s / step_s


def bursts_at(step: int, step_s: float, conditions: Conditions) -> int:
    """How many were sent since the last step. A first access waits for one on each user's beam."""
    if step == 0:
        return len(grids_of(conditions.radio)[1].sine)
    periods = step_s / conditions.costs.ssb_period_s
    return math.floor(round(step * periods, 6)) - math.floor(round((step - 1) * periods, 6))
