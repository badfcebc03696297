"""A predictor as a tracking policy."""

import numpy as np

from pathskel.analysis.learn.ranking import Ranking
from pathskel.analysis.learn.users import Users
from pathskel.analysis.tracking.simulation.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.common.arrays import Floats, Ints


class Predicted(Policy):
    """Send the predictor's top pairs as a skeleton, and again once they have lost their merit.

    An update is due when the held pairs have under `setting` times the merit of the top ones.
    """

    settings = (
        0,
        1e-6,
        1e-4,
        0.002,
        0.01,
        0.03,
        0.07,
        0.15,
        0.25,
        0.4,
        0.55,
        0.7,
        0.85,
        0.95,
        0.995,
    )

    def __init__(self, setting: float, ranking: Ranking) -> None:
        super().__init__(setting)
        self.ranking = ranking

    def step(self, view: View) -> Requests:
        pairs, merit = self.ranking.of(view)
        size = view.database.skeleton_size
        tx_beams, rx_beams = view.radio.codebooks()
        held_tx, held_rx = map(_nearest_beam, view.sines(view.held), (tx_beams, rx_beams))
        held = np.where(view.held.valid, held_tx * len(rx_beams) + held_rx, -1)
        among_held = (pairs == held.T.astype(pairs.dtype, order="C")[..., None]).any(axis=0)
        kept, offered = np.einsum("np,np->n", merit, among_held), merit[:, :size].sum(axis=1)
        due = (offered > 0) & (view.held.empty | (kept < self.setting * offered))

        tx, rx = np.divmod(pairs[:, :size], len(rx_beams))
        aod_deg, aoa_deg = view.azimuths_deg(tx_beams[tx], rx_beams[rx])
        yield Update(Skeletons(aod_deg, aoa_deg, np.full_like(aod_deg, np.nan)), where=due)


def users_along(realisation: ChannelRealisation) -> Users:
    """Each user at each step, as a policy's `View` has them."""
    segments, steps = realisation.segments, realisation.segments.active.shape[1]
    x_m, y_m = realisation.reported_m.reshape(-1, 2).T
    return Users(
        site_id=segments.site_id.repeat(steps),
        site_x_m=segments.site_x_m.repeat(steps),
        site_y_m=segments.site_y_m.repeat(steps),
        boresight_deg=segments.boresight_deg.repeat(steps),
        x_m=x_m,
        y_m=y_m,
        heading_deg=realisation.sensed_deg[..., 0].ravel(),
    )


def _nearest_beam(sine: Floats, beams: Floats) -> Ints:
    return np.searchsorted((beams[:-1] + beams[1:]) / 2, sine)
