"""What both ends know of their own equipment: the arrays and the link budget."""

import math
from dataclasses import dataclass

import numpy as np

from pathskel.analysis.channel.arrays import beam_pattern, codebook_sines
from pathskel.common.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Radio:
    """The defaults are the paper's Table I."""

    tx_antennas: int = 8
    rx_antennas: int = 8
    tx_power_dbm: float = 30.0
    bandwidth_hz: float = 500e6
    noise_dbm_per_hz: float = -174.0
    pilot_gain_db: float = 0.0
    codebook_oversampling: int = 2

    @property
    def aligned_snr(self) -> float:
        """P N_Tx N_Rx / (B N0): the SNR of a lossless path with both beams on it."""
        noise_dbm = self.noise_dbm_per_hz + 10 * math.log10(self.bandwidth_hz)
        snr = math.pow(10, (self.tx_power_dbm - noise_dbm) / 10)
        return snr * self.tx_antennas * self.rx_antennas

    def pilot_snr(self, skeleton_size: int) -> float:
        """`aligned_snr` for one pilot, which has the power P / L."""
        return self.aligned_snr / skeleton_size * math.pow(10, self.pilot_gain_db / 10)

    def rate_bps(self, power: Floats) -> Floats:
        """B log2(1 + SNR), where `power` is |wᴴ H f|² / (N_Tx N_Rx)."""
        rate_bps: Floats = np.log1p(self.aligned_snr * power.astype(np.float64))
        return rate_bps * (self.bandwidth_hz / math.log(2))

    def codebooks(self) -> tuple[Floats, Floats]:
        """The sines of the site's beams and of the user's."""
        return (
            codebook_sines(self.tx_antennas, self.codebook_oversampling),
            codebook_sines(self.rx_antennas, self.codebook_oversampling),
        )

    def codebook_power(self, gain_db: Floats, tx_sine: Floats, rx_sine: Floats) -> Floats:
        """The mean `power` of every codebook pair, (..., tx beam, rx beam), from paths (..., P).

        The mean is over fading. A path whose gain is NaN is absent.
        """
        tx_beams, rx_beams = self.codebooks()
        path_power = np.nan_to_num(10 ** (gain_db / 10))[..., None, :]
        tx = beam_pattern(tx_beams, tx_sine, self.tx_antennas) ** 2
        rx = beam_pattern(rx_beams, rx_sine, self.rx_antennas) ** 2
        return (tx * path_power) @ rx.swapaxes(-1, -2)
