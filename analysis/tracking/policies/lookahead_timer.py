"""What `lookahead` sends, on the timer of `fixed_distance`: it shows what each half is worth."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import FixedDistance
from pathskel.analysis.tracking.policies.lookahead import update_for_stretch
from pathskel.analysis.tracking.simulation.policy import Requests, View

# Of 0.25, 0.35, 0.5, 0.7 and 1, this gave the most rate on the training routes.
_HORIZON_PER_PERIOD = 0.5
_LONGEST_HORIZON_M = 35.0  # so that the setting which never updates again still reads nearby cells


class LookaheadTimer(FixedDistance):
    """Every `setting` metres, send a skeleton that is composed for the stretch ahead."""

    def step(self, view: View) -> Requests:
        due = self.due_with_paths(view)
        if due.any():
            horizon_m = np.minimum(_HORIZON_PER_PERIOD * self.setting, _LONGEST_HORIZON_M)
            yield update_for_stretch(view, due, horizon_m)
