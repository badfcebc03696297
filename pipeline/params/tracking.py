"""The `tracking` section of params.yaml."""

from typing import Annotated, Literal

from pydantic import Field

from pathskel.analysis.channel import defaults
from pathskel.pipeline.params.section import Section


class CostParams(Section):
    """Air times and powers, for latency, energy and throughput after overhead."""

    interval_s: float = Field(0.02, gt=0, le=10, description="beams are chosen once in each")
    pilot_s: float = Field(15.909e-6, ge=0, le=1, description="an 802.11ad sweep frame and its gap")
    message_s: float = Field(15.909e-6, ge=0, le=1, description="a report or update, less its bits")
    control_rate_bps: float = Field(27.5e6, gt=0, description="of reports and updates")
    bits_per_path: int = Field(32, ge=1, description="in an update: two angles and a gain")
    bits_per_report: int = Field(16, ge=1, description="the best pilot's index and strength")
    site_power_w: float = Field(5.0, ge=0, description="drawn during pilots and messages")
    user_power_w: float = Field(1.0, ge=0, description="drawn during pilots and messages")


class TrackingParams(Section):
    """Beam tracking along the routes."""

    budgets: tuple[Annotated[int, Field(ge=1, le=100_000)], ...] = Field(
        (4, 6, 8, 10, 12, 14, 17, 20, 25, 30, 40, 50),
        min_length=1,
        description="mean updates per route to tune each policy for, the first one included",
    )
    budget: int = Field(25, ge=1, le=100_000, description="the one that metrics and sweeps use")
    distance_norm: Literal["frobenius", "spectral"] = Field(
        defaults.DISTANCE_NORM,
        description="of Algorithm 1's skeleton distance: frobenius or spectral",
    )
    position_error_m: float = Field(
        defaults.POSITION_ERROR_M, ge=0, le=100, description="RMS, of what the user reports"
    )
    sweeps: bool = Field(False, description="also run the sensitivity study, which is slow")
    seed: int = Field(
        defaults.SEED, ge=0, description="of the pilots' noise and the position error"
    )
    cost: CostParams = Field(CostParams(), description="what pilots and messages cost")

    @property
    def all_budgets(self) -> list[int]:
        """`budgets` and `budget`, in order."""
        return sorted({*self.budgets, self.budget})
