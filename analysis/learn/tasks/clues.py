"""What an example's inputs say of each beam. The baselines know an example only through this."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pathskel.analysis.learn.tasks.beams import Beams
from pathskel.common.arrays import Floats
from pathskel.common.path_loss import close_in_loss_db
from pathskel.dataset.antennas.orientation import Orientation
from pathskel.dataset.benchmark.examples import Columns

# The straight line is taken to these places about the reported one, since that is a few metres off.
_AROUND_M = 2.0 * np.array([[0, 1, 1, -1, -1], [0, 1, -1, 1, -1]])


@dataclass(frozen=True, kw_only=True)
class Clues:
    """Of N examples, with RSRPs in dBm on the last axis."""

    measured: Floats
    """(N, sweeps, beams), and -inf for a beam that was not measured."""
    lines: Floats
    """(N, 1 or 2, beams): of free space to the expected place, and to any present one."""
    twin: Floats
    """(N, beams): of the twin's skeleton."""
    usual: Floats
    """(N, beams): how often each beam serves the site's training examples, or 0 if not known."""
    distance_m: Floats
    horizon_s: Floats

    def __len__(self) -> int:
        return len(self.measured)

    def __getitem__(self, rows: Any) -> "Clues":
        return Clues(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})


Labelled = tuple[Clues, Floats]
"""With the true RSRPs (N, moments, beams): of each sweep, and last of the moment to predict.

In the spatial task those are one moment.
"""


def clues_of(inputs: Columns, facts: Mapping[str, Any], usual: Floats) -> Clues:
    """From a task's columns, its city's tasks.json, and `Clues.usual`."""
    beams, count = Beams.from_json(facts["radio"]), len(inputs["site_id"])
    site = Orientation(inputs["site_boresight_deg"][:, None], inputs["site_tilt_deg"][:, None])
    places = [(inputs["reported_x_m"], inputs["reported_y_m"])]
    if "horizon_s" in inputs:
        ahead_m = inputs["horizon_s"] * facts["speed_m_per_s"]
        places.insert(0, expected_place(*places[0], inputs["reported_heading_deg"], ahead_m))
        measured = inputs["measured_dbm"].reshape(count, -1, len(beams.aims.sine))
    else:
        measured = beams.in_place(inputs["measured_dbm"])
    lines, up_m = [], (inputs["z_m"] - inputs["site_z_m"])[:, None]
    for x_m, y_m in places:
        east_m = (x_m - inputs["site_x_m"])[:, None] + _AROUND_M[0]
        north_m = (y_m - inputs["site_y_m"])[:, None] + _AROUND_M[1]
        length_m = np.maximum(np.sqrt(east_m**2 + north_m**2 + up_m**2), 1)
        loss_db = close_in_loss_db(length_m, facts["frequency_hz"], 2)
        gain_db = -loss_db - 10 * np.log10(_AROUND_M.shape[1])
        azimuth_deg = np.degrees(np.arctan2(north_m, east_m))
        zenith_deg = np.degrees(np.arccos(up_m / length_m))
        lines.append(beams.expected_dbm(gain_db, azimuth_deg, zenith_deg, site))
    twin_db = np.where(inputs["twin_valid"], inputs["twin_gain_db"], -np.inf)
    return Clues(
        measured=measured,
        lines=np.stack(lines, axis=1),
        twin=beams.expected_dbm(
            twin_db, inputs["twin_aod_azimuth_deg"], inputs["twin_aod_zenith_deg"], site
        ),
        usual=usual,
        distance_m=length_m[:, 0],
        horizon_s=inputs.get("horizon_s", np.zeros(count)),
    )


def expected_place(
    x_m: Floats, y_m: Floats, heading_deg: Floats, ahead_m: Floats
) -> tuple[Floats, Floats]:
    """Where a device will be if it goes straight on."""
    heading_rad = np.radians(heading_deg)
    return x_m + ahead_m * np.cos(heading_rad), y_m + ahead_m * np.sin(heading_rad)
