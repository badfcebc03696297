"""The paper's second benchmark."""

import numpy as np

from pathskel.analysis.tracking.simulation.policy import (
    Policy,
    PositionMessages,
    Requests,
    Update,
    View,
)
from pathskel.common.arrays import Bools

# On a bend, points 3 m apart along the route are a little nearer in a straight line.
_SLACK_M = 0.25


class Periodic(Policy):
    """A policy that acts each time the user is `setting` metres from where it last acted."""

    settings: tuple[float, ...] = (3, 4, 5, 6, 7, 8, 10, 12, 14, 18, 24, 35, 1e4)
    position_messages: PositionMessages = "with_updates"

    def due(self, view: View, able: Bools | bool = True) -> Bools:
        """Whose turn it is. Those who are not `able` to take it stay due."""
        due: Bools = able & self._moved(view)
        self._reference_m[due] = (view.x_m + 1j * view.y_m)[due]
        return due

    def _moved(self, view: View) -> Bools:
        position_m = view.x_m + 1j * view.y_m
        if view.step == 0:
            self._reference_m = np.full_like(position_m, np.inf)
        return np.asarray(np.abs(position_m - self._reference_m) >= self.setting - _SLACK_M)


class FixedDistance(Periodic):
    """Send the skeleton of the user's position every `setting` metres."""

    settings = tuple(sorted((*Periodic.settings, 1, 2, 9, 11, 16, 20, 28, 47, 70)))

    def step(self, view: View) -> Requests:
        yield Update(view.skeleton, where=self.due_with_paths(view))

    def due_with_paths(self, view: View) -> Bools:
        """Where no path is known, the old skeleton is better than none."""
        able = (asking := self._moved(view)).copy()
        able[asking] = ~view.skeleton[asking].empty
        return self.due(view, able)
