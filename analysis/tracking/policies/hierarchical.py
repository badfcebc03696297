"""A search from wide beams down to narrow ones, with no database."""

from collections.abc import Generator
from typing import Any

import numpy as np

from pathskel.analysis.tracking.policies.fixed_distance import Periodic
from pathskel.analysis.tracking.simulation.policy import Requests, Sweep, Update, View
from pathskel.analysis.tracking.simulation.skeletons import Skeletons
from pathskel.common.arrays import Bools, Floats


class Hierarchical(Periodic):
    """Every `setting` metres, halve both beams' sectors until they are as fine as the codebook."""

    def step(self, view: View) -> Requests:
        due = self.due(view)
        if not due.any():
            return
        radio = view.radio
        tx_sine: Floats = np.zeros((len(due), 1))
        rx_sine: Floats = tx_sine + 2 * np.arange(radio.rx_panels)  # at first, every panel's
        sectors = 1
        finest = max(radio.tx_antennas, radio.rx_antennas) * radio.codebook_oversampling
        while sectors < finest or rx_sine.shape[1] > 1:
            sectors *= 2
            halves = np.array([-1, 1]) / sectors
            # n antennas make a beam as wide as one of n sectors.
            antennas = min(sectors, radio.tx_antennas), min(sectors, radio.rx_antennas)
            rx_sines = (rx_sine[..., None] + halves).reshape(len(due), -1)
            search = strongest_pair(view, tx_sine + halves, rx_sines, due, antennas)
            tx_sine, rx_sine, _ = yield from search
        yield Update(single_beam(*view.azimuths_deg(tx_sine, rx_sine)), where=due)


def strongest_pair(
    view: View,
    tx_sines: Floats,
    rx_sines: Floats,
    where: Bools,
    antennas: tuple[int, int] | tuple[None, None] = (None, None),
) -> Generator[Sweep, Any, tuple[Floats, Floats, Floats]]:
    """Sweep the beams (N, T) and (N, R). Return the best pair's sines, each (N, 1), and its SNR."""
    pilots = yield Sweep(*view.azimuths_deg(tx_sines, rx_sines), where, *antennas)
    snr = np.abs(pilots).reshape(len(where), -1) ** 2
    tx, rx = np.divmod(snr.argmax(axis=1, keepdims=True), rx_sines.shape[1])
    user = np.arange(len(where))[:, None]
    return tx_sines[user, tx], rx_sines[user, rx], snr.max(axis=1)


def single_beam(aod_azimuth_deg: Floats, aoa_azimuth_deg: Floats) -> Skeletons:
    """Skeletons of one pair of beams, (N, 1), whose gain is not known."""
    return Skeletons(aod_azimuth_deg, aoa_azimuth_deg, np.full(aod_azimuth_deg.shape, np.nan))
