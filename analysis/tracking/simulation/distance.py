"""The paper's distance between two skeletons."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pathskel.analysis.channel import defaults
from pathskel.analysis.channel.kernels import summed_responses
from pathskel.analysis.channel.radio import Radio
from pathskel.common.arrays import Complexes, Floats


def skeleton_matrix(amplitude: Floats, tx_sine: Floats, rx_sine: Floats, radio: Radio) -> Complexes:
    """The paper's eq. (6), PS = √(N_Tx N_Rx / L) Σ g̃ a_Rx(θ) a_Tx(φ)ᴴ.

    The paths are (..., L), and the matrices (..., N_Rx, N_Tx).
    """
    paths = np.array(np.broadcast_arrays(amplitude, tx_sine, rx_sine), np.float32)
    shape = int(radio.rx_antennas), int(radio.tx_antennas)
    paths[0] /= paths.shape[-1] ** 0.5
    matrices = summed_responses(paths.reshape(3, -1, paths.shape[-1]), *shape)
    return matrices.view(np.complex64).reshape(*paths.shape[1:-1], *shape)


@dataclass(frozen=True, kw_only=True)
class Distance:
    """The paper's eq. (9), d = ‖PS − PS₀‖, over ‖PS₀‖ if `normalised`."""

    normalised: bool = True
    norm: Literal["frobenius", "spectral"] = defaults.DISTANCE_NORM

    def between(self, matrix: Complexes, reference: Complexes) -> Floats:
        """d for each pair of matrices. Any path is infinitely far from a reference with none."""
        distance = self._size(matrix - reference)
        if not self.normalised:
            return distance
        size = self._size(reference)
        from_nothing = np.where(distance > 0, np.inf, 0)
        relative: Floats = np.divide(distance, size, out=from_nothing, where=size > 0)
        return relative

    def _size(self, matrix: Complexes) -> Floats:
        if self.norm == "spectral":
            return np.asarray(np.linalg.norm(matrix, 2, (-2, -1)))
        parts = np.ascontiguousarray(matrix).view(matrix.real.dtype)
        return np.asarray(np.sqrt(np.einsum("...mn,...mn->...", parts, parts)))
