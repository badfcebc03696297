"""The `channel` section of params.yaml."""

from typing import Literal

from pydantic import Field

from pathskel.analysis.channel import defaults
from pathskel.pipeline.params.section import Section


class ChannelParams(Section):
    """Arrays, link budget and fading."""

    tx_antennas: int = Field(
        defaults.TX_ANTENNAS, ge=1, le=256, description="elements of the site's linear array"
    )
    rx_antennas: int = Field(
        defaults.RX_ANTENNAS, ge=1, le=64, description="elements of the user's linear array"
    )
    tx_power_dbm: float = Field(defaults.TX_POWER_DBM, ge=-50, le=100, description="of the site")
    bandwidth_hz: float = Field(
        defaults.BANDWIDTH_HZ, ge=1e3, le=1e11, description="of data and pilots"
    )
    noise_dbm_per_hz: float = Field(
        defaults.NOISE_DBM_PER_HZ,
        ge=-200,
        le=-100,
        description="thermal noise; add a noise figure here",
    )
    pilot_gain_db: float = Field(
        defaults.PILOT_GAIN_DB,
        ge=-50,
        le=100,
        description="processing gain; 0: one symbol at power P/L",
    )
    codebook_oversampling: int = Field(
        defaults.CODEBOOK_OVERSAMPLING,
        ge=1,
        le=8,
        description="beams per antenna in the searches' DFT codebooks",
    )
    gain_model: Literal["traced", "paper"] = Field(
        defaults.GAIN_MODEL, description="traced, or paper: path loss exponent plus wall losses"
    )
    path_loss_exponent: float = Field(
        defaults.PATH_LOSS_EXPONENT, ge=1, le=6, description="of gain_model: paper"
    )
    fading: Literal["rayleigh", "traced"] = Field(
        defaults.FADING,
        description="rayleigh: a draw per path and point; traced: the rays' own phases",
    )
    speed_km_per_h: float = Field(
        defaults.SPEED_KM_PER_H, gt=0, le=500, description="of the user among the blockers"
    )
    blockers_per_m2: float = Field(
        defaults.BLOCKERS_PER_M2, ge=0, le=2, description="people who walk past the user"
    )
    blocker_loss_db: float = Field(
        defaults.BLOCKER_LOSS_DB, ge=0, le=100, description="on a path that one of them cuts"
    )
    seed: int = Field(defaults.SEED, ge=0, description="of the fading and the blockers")
