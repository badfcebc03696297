"""From a link's traced paths to the complex gain of each: gain model, fading and Doppler."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from pathskel.analysis.channel import defaults
from pathskel.common.arrays import Complexes, Floats
from pathskel.common.constants import SPEED_OF_LIGHT_M_PER_S
from pathskel.common.path_loss import close_in_loss_db
from pathskel.dataset.antennas.orientation import unit_vectors
from pathskel.dataset.read.arrays import PathArrays


@dataclass(frozen=True, kw_only=True)
class Propagation:
    """How paths become a channel. No policy sees this, since the seed would give away the draws."""

    gain_model: Literal["traced", "paper"] = defaults.GAIN_MODEL
    path_loss_exponent: float = defaults.PATH_LOSS_EXPONENT
    fading: Literal["rayleigh", "traced"] = defaults.FADING
    speed_km_per_h: float = defaults.SPEED_KM_PER_H
    blockers_per_m2: float = defaults.BLOCKERS_PER_M2
    blocker_loss_db: float = defaults.BLOCKER_LOSS_DB
    seed: int = defaults.SEED
    step_s: float | None = None
    """None: a step for each point of the route."""
    body_loss_db: float = 0.0
    turn_deg_per_s: float = 0.0
    sway_deg: float = 0.0

    @property
    def speed_m_per_s(self) -> float:
        """The user's."""
        return self.speed_km_per_h / 3.6


def paper_gain_db(
    paths: PathArrays, frequency_hz: float, exponent: float, losses_db: Mapping[str, float]
) -> Floats:
    """Free space for 1 m, 10 n log10(length) beyond it, and a fixed loss for each wall crossed.

    The exponent n and the walls' losses are those of the paper's Table I, and the first metre is
    Friis's 20 log10(4π / λ). The paper gives reflections no loss, so they have none here.
    """
    loss_db = close_in_loss_db(paths.delay_s * SPEED_OF_LIGHT_M_PER_S, frequency_hz, exponent)
    for material, crossings in paths.transmissions.items():
        loss_db = loss_db + losses_db.get(material, 0.0) * crossings
    return -loss_db


def paper_scattered_gain_db(paths: PathArrays, frequency_hz: float, exponent: float) -> Floats:
    """The traced gain, less what the exponent n adds to the loss of free space.

    The paper has no formula for diffuse scattering. As a free reflection, each scattered path
    would be as strong as a mirror's.
    """
    length_m = paths.delay_s * SPEED_OF_LIGHT_M_PER_S
    free_db, paper_db = (close_in_loss_db(length_m, frequency_hz, n) for n in (2, exponent))
    return paths.gain_db + free_db - paper_db


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complexes:
    """Draws from CN(0, 1)."""
    parts = rng.standard_normal((*shape, 2), dtype=np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]


def rayleigh_fading(
    rng: np.random.Generator, aoa_off_heading_deg: Floats, travelled_wavelengths: Floats
) -> Complexes:
    """CN(0, 1) for each step and path (S, P), turned by the Doppler phase 2π f_d t.

    These are the two random factors of the paper's eq. (1). Whatever the speed,
    f_d t = (distance travelled / λ) cos(arrival - heading). Route points are many wavelengths
    apart, so each has its own draw.
    """
    steps, paths = aoa_off_heading_deg.shape
    cycles = travelled_wavelengths[:, None] * np.cos(np.radians(aoa_off_heading_deg))
    # Drawn path by path, so that a path's draws do not depend on how many weaker ones are stored.
    fading: Complexes = complex_normal(rng, (paths, steps)).T * np.exp(2j * np.pi * cycles)
    return fading


def traced_fading(paths: PathArrays, frequency_hz: float) -> Complexes:
    """The carrier's turn over each path's delay."""
    phasor: Complexes = np.exp(-2j * np.pi * frequency_hz * paths.delay_s)
    return phasor


def doppler(
    aoa_azimuth_deg: Floats, aoa_zenith_deg: Floats, moved_wavelengths: Floats
) -> Complexes:
    """The turn of plane waves (S, P) at a user who has moved (S, 2) from where they were traced.

    At a velocity v, a path that arrives from the direction u thus has the Doppler shift v·u / λ.
    """
    east, north, _ = np.moveaxis(unit_vectors(aoa_azimuth_deg, aoa_zenith_deg), -1, 0)
    phase_rad = 2 * np.pi * (east * moved_wavelengths[:, :1] + north * moved_wavelengths[:, 1:])
    phase_rad = phase_rad.astype(np.float32)
    return np.asarray(np.cos(phase_rad) + 1j * np.sin(phase_rad))
