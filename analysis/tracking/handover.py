"""Which site serves a user: event A3 of 3GPP TS 38.331, on the power that the user measures."""

import math
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.channel import defaults
from pathskel.common.arrays import Floats, Ints

MEASUREMENT_ERROR_DB = 2.0
# The layer 3 filter of TS 38.331, 5.5.3.2, at its default coefficient, halves the past so often.
_FILTER_HALF_LIFE_S = 0.2
_UNHEARD_DB = -180.0


@dataclass(frozen=True, kw_only=True)
class Handover:
    """A user goes to a site that has led its own by the hysteresis for the time to trigger."""

    hysteresis_db: float = defaults.HYSTERESIS_DB
    time_to_trigger_s: float = defaults.TIME_TO_TRIGGER_S

    def serving(self, gain_db: Floats, step_s: float, rng: np.random.Generator) -> Ints:
        """The serving site (S,), from every site's gain (S, sites).

        A gain is NaN where the link was not traced. Nothing is known there, so the user leaves.
        """
        error_db = rng.normal(0, MEASUREMENT_ERROR_DB, gain_db.shape[::-1]).T
        measured_db = np.fmax(gain_db, _UNHEARD_DB) + error_db
        kept = 0.5 ** (step_s / _FILTER_HALF_LIFE_S)
        wait = math.ceil(round(self.time_to_trigger_s / step_s, 6))
        known_db, ahead_for = np.full(gain_db.shape[1], -np.inf), np.zeros(gain_db.shape[1], int)
        serving, site = np.empty(len(gain_db), np.int64), -1
        for step, untraced in enumerate(np.isnan(gain_db)):
            # The filter starts from a site's first measurement.
            past_db = np.where(np.isinf(known_db), measured_db[step], known_db)
            known_db = np.where(untraced, -np.inf, kept * past_db + (1 - kept) * measured_db[step])
            if site < 0 or untraced[site]:
                site = int(known_db.argmax())
            ahead_for = (ahead_for + 1) * (known_db > known_db[site] + self.hysteresis_db)
            if ahead_for.max() > wait:
                site = int(np.where(ahead_for > wait, known_db, -np.inf).argmax())
                ahead_for[:] = 0
            serving[step] = site
        return serving
