"""What becomes of each pilot: its noise, its cost, and whether data follows it.

Arrays are (N, K) for all users, or (rows, K) for those that `rows` lists.
"""

import numpy as np

from pathskel.analysis.channel.propagation import complex_normal
from pathskel.analysis.tracking.simulation.realisation import ChannelRealisation
from pathskel.analysis.tracking.simulation.walks import RandomStream, generator
from pathskel.common.arrays import Bools, Complexes, Floats, Ints
from pathskel.common.compiled import compiled

_LEAST_DRAWS = 2048


class NoiseStreams:
    """A stream of CN(0, 1) for each segment, which advances by one for each pilot that it gets."""

    def __init__(self, realisation: ChannelRealisation) -> None:
        seed, segments = realisation.conditions.noise_seed, realisation.segments
        self._generators = [
            generator(seed, RandomStream.SWEEPS, *start)
            for start in zip(segments.route_id, segments.step[:, 0], strict=True)
        ]
        self._drawn: Complexes = np.zeros((len(self._generators), 0), np.complex64)
        self._used = np.zeros(len(self._generators), np.intp)

    def take(self, rows: Ints, sent: Bools) -> Complexes:
        """The noise on the pilots (rows, K) that are `sent`, and 0 on the others."""
        if (lacking := max(_LEAST_DRAWS, sent.shape[1]) - self._drawn.shape[1]) > 0:
            self._drawn = np.pad(self._drawn, ((0, 0), (lacking, 0)))
            self._used += lacking
        for row in rows[self._used[rows] > self._drawn.shape[1] - sent.shape[1]].tolist():
            more = complex_normal(self._generators[row], (int(self._used[row]),))
            self._drawn[row] = np.concatenate([self._drawn[row, len(more) :], more])
            self._used[row] = 0
        return _take(self._drawn, self._used, rows, sent)


@compiled
def _take(drawn: Complexes, used: Ints, rows: Ints, sent: Bools) -> Complexes:
    noise = np.zeros(sent.shape, np.complex64)
    for at, row in enumerate(rows):
        for pilot in range(sent.shape[1]):
            if sent[at, pilot]:
                noise[at, pilot] = drawn[row, used[row]]
                used[row] += 1
    return noise


@compiled
def send(
    rows: Ints,
    sent: Bools,
    response: Complexes,
    amplitude: float,
    noise: Complexes,
    received: Complexes,
    pilots: Ints,
    reports: Ints,
) -> None:
    """Fill in what is `received` (N, K), and add to each user's `pilots` and `reports` (N,)."""
    for at, row in enumerate(rows):
        count = 0
        for pilot in range(sent.shape[1]):
            heard = np.float32(amplitude) * response[at, pilot] + noise[at, pilot]
            received[row, pilot] = heard if sent[at, pilot] else np.complex64(0)
            count += sent[at, pilot]
        pilots[row] += count
        reports[row] += count > 0


@compiled
def offer(
    rows: Ints,
    aod_azimuth_deg: Floats,
    aoa_azimuth_deg: Floats,
    response: Complexes,
    received: Complexes,
    data: Floats,
) -> None:
    """Move the data to one of these beams, if its pilot is the step's strongest so far.

    `received` is (N, K). `data` (N, 4) has that pilot's SNR, and the beams' power and azimuths.
    """
    for at, row in enumerate(rows):
        for beam in range(response.shape[1]):
            heard, true = received[row, beam], response[at, beam]
            snr = heard.real**2 + heard.imag**2
            aod_deg, aoa_deg = aod_azimuth_deg[at, beam], aoa_azimuth_deg[at, beam]
            if snr > data[row, 0] and abs(aod_deg + aoa_deg) < np.inf:
                data[row, 0], data[row, 1] = snr, true.real**2 + true.imag**2
                data[row, 2], data[row, 3] = aod_deg, aoa_deg
