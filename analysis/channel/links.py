"""The narrowband channel of many links, and what a pair of beams receives over it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pathskel.analysis.channel.arrays import beam_pattern
from pathskel.common.arrays import Complexes, Floats


@dataclass(frozen=True)
class Channel:
    """The paper's eq. (1), H = √(N_Tx N_Rx) Σ g a_Rx(θ) a_Tx(φ)ᴴ, as arrays of paths (..., P).

    The paper divides by √L because it gives each path the loss of the whole link. A traced gain
    belongs to one path already, so nothing is divided here. An absent path has gain 0.
    """

    gain: Complexes
    tx_sine: Floats
    rx_sine: Floats

    def __getitem__(self, index: Any) -> "Channel":
        return Channel(self.gain[index], self.tx_sine[index], self.rx_sine[index])

    def paired_response(
        self, tx_sine: Floats, rx_sine: Floats, antennas: tuple[int, int]
    ) -> Complexes:
        """wᴴ H f / √(N_Tx N_Rx) for each of the beam pairs (..., B). `antennas` is (Tx, Rx)."""
        pattern = beam_pattern(tx_sine, self.tx_sine, antennas[0])
        pattern *= beam_pattern(rx_sine, self.rx_sine, antennas[1])
        # A real product with (re, im) columns is several times faster than a complex one.
        parts = self.gain.astype(np.complex64)[..., None].view(np.float32)
        response: Complexes = (pattern @ parts).view(np.complex64)[..., 0]
        return response

    def sweep_response(
        self, tx_sine: Floats, rx_sine: Floats, antennas: tuple[int, int]
    ) -> Complexes:
        """The same for each transmit beam (..., T) with each receive beam (..., R): (..., T, R)."""
        tx = beam_pattern(tx_sine, self.tx_sine, antennas[0])
        rx = beam_pattern(rx_sine, self.rx_sine, antennas[1])
        return (tx * self.gain[..., None, :]) @ rx.swapaxes(-1, -2)
