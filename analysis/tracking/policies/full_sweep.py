"""The most that searching can do: all of it, all the time, with no database."""

import numpy as np

from pathskel.analysis.tracking.policies.steering import SITE_AXES, USER_AXES, Steering, probe
from pathskel.analysis.tracking.simulation.policy import Policy, Requests, View


class FullSweep(Policy):
    """At every step, try all pairs of both grids, and refine the best in `setting` rounds."""

    settings = (1, 3)
    position_messages = "never"

    def step(self, view: View) -> Requests:
        steering = Steering(view)
        pair, _ = yield from steering.best_of_grids()
        snr = (yield from probe(pair))[:, 0]
        for done in np.arange(np.max(self.setting)):
            moves = steering.moves((*SITE_AXES, *USER_AXES), 0.35 * 0.8**done)
            pair, snr = yield from steering.climb(pair, snr, moves, done < self.setting)
