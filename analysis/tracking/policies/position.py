"""Pointing by position, with no database and no search."""

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import Periodic
from pathskel.analysis.tracking.policies.hierarchical import single_beam
from pathskel.analysis.tracking.policy import Requests, Update, View


class Position(Periodic):
    """Every `setting` metres, point both beams along the straight line between the two ends."""

    def step(self, view: View) -> Requests:
        east_m, north_m = view.x_m - view.site_x_m, view.y_m - view.site_y_m
        outward_deg = np.degrees(np.arctan2(north_m, east_m))[:, None]
        yield Update(single_beam(outward_deg, outward_deg % 360 - 180), where=self.due(view))
