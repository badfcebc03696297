"""The overhead in closed form."""

import numpy as np

from pathskel.analysis.overhead.maintenance import MaintenanceRules
from pathskel.common.arrays import Floats


def requests_per_user_s(entries_per_user_s: Floats, users: int, rules: MaintenanceRules) -> float:
    """Requests to one user per second, if each cell is entered at a Poisson rate λ.

    A cell spends T on the normal list, then 1 / ((1 - p) λ) waiting for a user who accepts, so
    a share 1 / (1 + (1 - p) λ T) of entries draws a request. λ is `users` times the rate for one
    user, which gives the 1/N of the paper's Section IV-B once λ T is large. Blockage is left out.
    """
    accepted_per_s = (1 - rules.refusal_share) * users * entries_per_user_s
    return float(np.sum(entries_per_user_s / (1 + accepted_per_s * rules.aging_s)))
