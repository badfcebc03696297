from dataclasses import replace

import numpy as np
from realisations import policy_of

from pathskel.analysis import Pilots
from pathskel.analysis.tracking.simulation.conditions import PROFILES
from pathskel.analysis.tracking.simulation.realisation import draw_realisation
from pathskel.analysis.tracking.simulation.simulator import run_policy


def test_the_heading_does_not_give_away_the_compasss_error(street):
    conditions, guesses_deg = PROFILES["realistic"], []

    def step(view):
        # A policy can tell from the map or from its positions that this street runs east.
        guesses_deg.append(view.device_deg[:, 0] - view.heading_deg)
        yield Pilots()

    run_policy(policy_of(step), draw_realisation(street, conditions))
    true = draw_realisation(street, replace(conditions, compass_error_deg=0))
    off_deg = (np.transpose(guesses_deg) - true.sensed_deg[..., 1] + 180) % 360 - 180
    assert np.abs(off_deg).mean() > 5
