"""Everything but the dataset that decides a policy's score, and the two named settings."""

from dataclasses import dataclass, field

from pathskel.analysis.channel import defaults
from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.radio import Radio, is_linear
from pathskel.analysis.tracking.handover import Handover
from pathskel.dataset.read.element import AntennaElement


@dataclass(frozen=True, kw_only=True)
class Costs:
    """Air times and powers. Each step stands for one interval, which pays for all done in it."""

    interval_s: float = defaults.INTERVAL_S
    pilot_s: float = defaults.PILOT_S
    ssb_period_s: float = defaults.SSB_PERIOD_S
    message_s: float = defaults.MESSAGE_S
    control_rate_bps: float = defaults.CONTROL_RATE_BPS
    bits_per_path: int = defaults.BITS_PER_PATH
    bits_per_report: int = defaults.BITS_PER_REPORT
    bits_per_position: int = defaults.BITS_PER_POSITION
    site_power_w: float = defaults.SITE_POWER_W
    user_power_w: float = defaults.USER_POWER_W


@dataclass(frozen=True, kw_only=True)
class Conditions:
    """The defaults are the paper's setting."""

    radio: Radio = field(default_factory=Radio)
    propagation: Propagation = field(default_factory=Propagation)
    costs: Costs = field(default_factory=Costs)
    noise_seed: int = defaults.SEED
    position_error_m: float = defaults.POSITION_ERROR_M
    compass_error_deg: float = 0.0
    handover: Handover | None = None
    """None: the sites that the layout gave the routes."""
    skeleton_size: int | None = None
    """None: the dataset's."""
    grid_stride: int = 1
    """The database keeps every so many rows and columns of the dataset's grid."""

    @property
    def realistic(self) -> bool:
        """Whether the paper's study does not apply: it has linear arrays and a step a point."""
        return not is_linear(self.radio) or self.propagation.step_s is not None

    @property
    def interval_s(self) -> float:
        """The air time of a step."""
        return self.propagation.step_s or self.costs.interval_s

    def for_papers_study(self) -> "Conditions":
        """These, or if they are realistic, the paper's own with the same seeds."""
        if not self.realistic:
            return self
        propagation = Propagation(seed=self.propagation.seed)
        return Conditions(propagation=propagation, noise_seed=self.noise_seed)


PROFILES = {
    "paper": Conditions(),
    "realistic": Conditions(
        radio=Radio(
            tx_rows=8,
            tx_element=AntennaElement(polarisation="cross"),
            rx_antennas=2,
            rx_rows=2,
            rx_element=AntennaElement(polarisation="VH", beamwidth_deg=90, gain_dbi=5),
            rx_panels=2,
            tx_power_dbm=23,
            noise_dbm_per_hz=-164,
            pilot_gain_db=20,
            max_bits_per_s_per_hz=7.4,
        ),
        propagation=Propagation(
            fading="traced", step_s=0.1, body_loss_db=30, turn_deg_per_s=30, sway_deg=15
        ),
        costs=Costs(pilot_s=8.92e-6),
        position_error_m=3,
        compass_error_deg=20,
        handover=Handover(),
    ),
}
"""What the profiles of params.yaml come to. docs/radios.md has the sources."""
