"""Predictors that need no training."""

import numpy as np
from scipy.spatial import KDTree

from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.learn.examples import Examples, pair_power
from pathskel.analysis.learn.users import Predictor, Users
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.common.arrays import Floats

# Puts the cells of two sites farther apart in the tree than any two cells of one site.
_SITE_GAP_M = 1e6


def nearest_neighbour(training: Examples, radio: Radio) -> Predictor:
    """Rank pairs as they would do in the site's nearest training cell, at the user's heading."""
    link, first = np.unique(training.link, return_index=True)
    tree = KDTree(_places(training.users[first]))

    def predict(users: Users) -> Floats:
        distance_m, nearest = tree.query(_places(users))
        power = pair_power(radio, users, training.paths[link[nearest]])
        power[np.asarray(distance_m) >= _SITE_GAP_M] = 0
        return power

    return predict


def straight_line(radio: Radio) -> Predictor:
    """Rank pairs as they would do if the line between site and user were the only path."""

    def predict(users: Users) -> Floats:
        bearing_deg = users.bearing_deg[:, None]
        path = Skeletons(bearing_deg, bearing_deg + 180, np.zeros_like(bearing_deg))
        return pair_power(radio, users, path)

    return predict


def _places(users: Users) -> Floats:
    return np.column_stack([users.x_m, users.y_m, users.site_id * _SITE_GAP_M])
