"""The policy interface: what a policy is told, and what it may ask for.

A policy and the simulation exchange plain data only. The policy gets a `View`, yields requests and
is sent the pilots that they measured, so it never holds a reference to the channel or the route.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pathskel.analysis.channel.arrays import azimuth_of, sine_of
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.database import GridDatabase
from pathskel.analysis.tracking.skeletons import Skeletons
from pathskel.common.arrays import Bools, Floats, Ints


@dataclass(frozen=True, kw_only=True)
class View:
    """All that is known at one step, for N users who each walk a route. Arrays are (N,)."""

    step: int
    """0 at the start of a route and after a handover, where a new policy object takes over."""
    x_m: Floats
    y_m: Floats
    """The position that the user reports, with its error."""
    heading_deg: Floats
    """The direction of the last move. The user's array faces it."""
    site_id: Ints
    site_x_m: Floats
    site_y_m: Floats
    boresight_deg: Floats
    held: Skeletons
    """What the last update sent, (N, L); empty at step 0."""
    database: GridDatabase
    radio: Radio
    exact: Skeletons | None = None
    """The skeleton traced for this very point. Only the paper's own policies are given it."""

    @cached_property
    def skeleton(self) -> Skeletons:
        """The skeleton of the user's position, (N, L): the database's, unless `exact` is given."""
        if self.exact is not None:
            return self.exact
        return self.database.lookup(self.site_id, self.x_m, self.y_m)

    def sines(self, skeletons: Skeletons) -> tuple[Floats, Floats]:
        """How the site's array and the user's see the paths of skeletons (N, K)."""
        return (
            sine_of(skeletons.aod_azimuth_deg, self.boresight_deg[:, None]),
            sine_of(skeletons.aoa_azimuth_deg, self.heading_deg[:, None]),
        )

    def azimuths_deg(self, tx_sine: Floats, rx_sine: Floats) -> tuple[Floats, Floats]:
        """The departure and arrival azimuths of beams given as sines, (K,) or (N, K)."""
        return (
            azimuth_of(tx_sine, self.boresight_deg[:, None]),
            azimuth_of(rx_sine, self.heading_deg[:, None]),
        )


@dataclass(frozen=True)
class Update:
    """Send the users in `where` (N,) new skeletons (N, up to L). Each costs one update.

    Nothing else changes the beams that data may use.
    """

    skeletons: Skeletons
    where: Bools | bool = True


@dataclass(frozen=True)
class Pilots:
    """Send one pilot along each path of the held skeleton.

    The reply (N, L) is complex, in units of the noise: |y|² estimates the pilot's SNR. It is 0
    for unused places and for users outside `where`.
    """

    where: Bools | bool = True


@dataclass(frozen=True)
class Sweep:
    """Send one pilot for every pair of a transmit beam (N, T) and a receive beam (N, R).

    The reply is (N, T, R), as for `Pilots`. Fewer antennas give wider beams. Using a beam that a
    sweep has found takes an `Update`.
    """

    aod_azimuth_deg: Floats
    aoa_azimuth_deg: Floats
    where: Bools | bool = True
    tx_antennas: int | None = None
    rx_antennas: int | None = None


Requests = Generator[Update | Pilots | Sweep, Any, None]


class Policy(ABC):
    """Decides when users get a new skeleton, and which.

    After each `step`, pilots go along every held skeleton that has had none at this point, and
    data follows the path with the strongest pilot.
    """

    settings: tuple[float, ...] = (0.0,)
    """The values of the policy's one knob to try. Training routes pick among them."""

    def __init__(self, setting: float) -> None:
        self.setting = setting

    @abstractmethod
    def step(self, view: View) -> Requests:
        """Yield this step's requests. The value of a `yield` is the reply to it."""
