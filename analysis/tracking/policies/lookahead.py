"""Our policy: update on predicted rate loss, with a skeleton composed for the stretch ahead.

Rates are predicted from the database alone. If the beams catch a power S_p of each path p, the
prediction is log2(1 + Σ S_p). Under Rayleigh fading, the stronger of two beams has the mean log
power of their sum, so this prices a spare beam about right. The constants were chosen on training
routes.
"""

import numpy as np

from pathskel.analysis.channel.panels import Aims, element_power
from pathskel.analysis.tracking.policies.steering import Steering, directions_of
from pathskel.analysis.tracking.policy import Policy, Requests, Update, View
from pathskel.analysis.tracking.skeletons import (
    Skeletons,
    blank_skeletons,
    columns_of,
    put_skeletons,
    unchecked_skeletons,
)
from pathskel.common.arrays import Bools, Floats, Ints
from pathskel.common.compiled import compiled

# Where to read the database ahead, in horizons, and how much of the stretch each stands for.
_AHEAD = 2.5 * (np.arange(1, 9) / 8) ** 1.3
_AHEAD_WEIGHTS = np.gradient(_AHEAD) * np.exp(-_AHEAD)
_HORIZON_M = 5.5  # at a setting of 1 bit/s/Hz, with 8 × 8 antennas
_SETTING_OF_LONGEST_HORIZON = 30  # further ahead, the heading says little of where a user will be
_LEAST_WEIGHT = 1e-9  # keeps off 0 / 0 where none of the four cells is known


class Lookahead(Policy):
    """Update once the predicted losses since the last update add up to `setting` bit/s/Hz.

    It looks once for each point of the route, which is once in `stride` steps.
    """

    settings = (0.01, 0.03, 0.06, 0.11, 0.2, 0.3, 0.45, 0.7, 1.1, 1.8, 3, 6, 15, 40, 150, 1e9)

    def __init__(self, setting: float, stride: int = 1) -> None:
        super().__init__(setting)
        self.stride = stride

    def step(self, view: View) -> Requests:
        if view.step == 0:
            self._lost = np.zeros(len(view.x_m))
        if view.step % self.stride:
            return
        here, weights = _cells_around(view)
        self._lost += (weights * _predicted_loss(view, here)).sum(axis=1)
        due = (self._lost > self.setting) | view.held.empty
        if due.any():
            # A beam's loss grows as (antennas × metres)², so its sum as antennas² × metres³.
            narrowness = view.radio.tx_antennas * view.radio.rx_antennas / 64
            allowed = np.minimum(self.setting, _SETTING_OF_LONGEST_HORIZON)
            self._lost[due] = 0
            yield update_for_stretch(view, due, _HORIZON_M * (allowed / narrowness) ** (1 / 3))


def update_for_stretch(view: View, due: Bools, horizon_m: Floats | float) -> Update:
    """Skeletons for the users who are `due` (N,), composed from their cells and those ahead.

    A cell's weight falls by a factor e with each `horizon_m` along the user's heading.
    """
    horizon_m = np.broadcast_to(horizon_m, due.shape)[due, None]
    here, weights = _cells_around(view, due)
    heading_rad = np.radians(view.heading_deg[due, None])
    ahead = view.database.lookup(
        view.site_id[due, None],
        view.x_m[due, None] + horizon_m * _AHEAD * np.cos(heading_rad),
        view.y_m[due, None] + horizon_m * _AHEAD * np.sin(heading_rad),
    )
    cells = Skeletons(*map(np.hstack, zip(columns_of(here), columns_of(ahead), strict=True)))
    weights = np.hstack([weights, horizon_m * _AHEAD_WEIGHTS])
    chosen = _compose(cells, weights, Steering(view, due))
    composed = blank_skeletons(*view.held.gain_db.shape, zeniths=cells.aod_zenith_deg is not None)
    put_skeletons(composed, due, chosen)
    return Update(composed, where=due & ~composed.empty)


def _cells_around(view: View, users: Bools | slice = slice(None)) -> tuple[Skeletons, Floats]:
    """The four cells around each user (N, 4, L), with weights (N, 4) that add up to 1."""
    cells, weights = view.database.around(view.site_id[users], view.x_m[users], view.y_m[users])
    return cells, weights / np.maximum(weights.sum(axis=1, keepdims=True), _LEAST_WEIGHT)


def _compose(cells: Skeletons, weights: Floats, steering: Steering) -> Skeletons:
    """L of the paths of `cells` (N, C, L), picked greedily for the weighted predicted rate."""
    paths = _listed(cells)
    share, snr = _caught(paths, paths, steering)
    offered = np.multiply(share, snr[:, None], dtype=np.float32)
    picked = _pick(offered, weights.astype(np.float32), paths.valid)
    user = np.arange(len(picked))[:, None]
    return unchecked_skeletons(
        np.where(picked < 0, np.nan, column[user, picked]) for column in columns_of(paths)
    )


@compiled
def _pick(offered: Floats, weights: Floats, valid: Bools) -> Ints:
    """The beams (N, L), or -1, from the SNR (N, B, C × L) that each gets of each cell's paths."""
    users, beams, paths = offered.shape
    size = paths // weights.shape[1]
    picked = np.full((users, size), -1)
    caught, bound = np.empty(paths, np.float32), np.empty(beams, np.float32)
    priced_at = np.empty(beams, np.int64)
    for user in range(users):
        caught[:], priced_at[:], slot = 0, 0, 0
        # What a beam adds only falls as others are picked, so an old price bounds the new one.
        for beam in range(beams):
            bound[beam] = (
                _added_rate(offered, user, beam, caught, weights) if valid[user, beam] else -1
            )
        while slot < size:
            best = 0
            for beam in range(beams):
                best = beam if bound[beam] > bound[best] else best
            if bound[best] < 0:
                break
            if priced_at[best] < slot:
                priced_at[best], bound[best] = (
                    slot,
                    _added_rate(offered, user, best, caught, weights),
                )
                continue
            picked[user, slot], bound[best] = best, -1
            slot += 1
            for path in range(paths):
                caught[path] = max(caught[path], offered[user, best, path])
    return picked


@compiled
def _added_rate(offered: Floats, user: int, beam: int, caught: Floats, weights: Floats) -> float:
    """In nats, over a user's cells, if one beam joins those that get `caught`."""
    size, added = len(caught) // weights.shape[1], 0.0
    for cell in range(weights.shape[1]):
        before, more = np.float32(1), np.float32(0)
        for slot in range(size):
            path = np.uintp(cell * size + slot)
            before += caught[path]
            more += max(offered[user, beam, path] - caught[path], np.float32(0))
        if more > 0:
            added += weights[user, cell] * np.log(np.float32(1) + more / before)
    return added


def _predicted_loss(view: View, cells: Skeletons) -> Floats:
    """The bit/s/Hz (N, C) that the held beams fall short of catching all paths of each cell."""
    share, snr = _caught(view.held, _listed(cells), Steering(view))
    share = (share * view.held.valid[..., None]).max(axis=1).reshape(cells.gain_db.shape)
    snr = snr.reshape(share.shape)
    loss: Floats = np.log2((1 + snr.sum(axis=-1)) / (1 + (share * snr).sum(axis=-1)))
    return loss


def _caught(beams: Skeletons, paths: Skeletons, steering: Steering) -> tuple[Floats, Floats]:
    """The share (N, B, P) of each path that each pair catches, and the paths' full SNR (N, P)."""
    aims = steering.aims(directions_of(beams))
    tx, rx = steering.incidences(np.nan_to_num(directions_of(paths)))
    share = steering.site.pattern(Aims(*aims[:2]), tx)
    share *= steering.user.pattern(Aims(*aims[2:]), rx)
    most = element_power(tx, rx)
    share *= share
    share /= most[:, None]
    return share, paths.power * most * steering.view.radio.aligned_snr


def _listed(cells: Skeletons) -> Skeletons:
    return unchecked_skeletons(column.reshape(len(column), -1) for column in columns_of(cells))
