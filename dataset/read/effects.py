"""Which effects a dataset has, beyond reflection and transmission by smooth, empty buildings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pathskel.common.foliage import foliage_loss_db


@dataclass(frozen=True, kw_only=True)
class Effects:
    """What a manifest says was traced. A key that it lacks stands for an effect that was off."""

    indoor_db_per_m: float
    foliage_db_per_m: float
    foliage_max_db: float
    """Where the loss in trees levels off. It is infinite if the manifest has none."""
    coated_glass: bool
    scattering: dict[str, float]
    """The scattering coefficient of each material that has one above 0."""
    diffraction: bool
    own_wall_bounce: bool
    polarised: bool

    @property
    def absorbs(self) -> bool:
        return bool(self.indoor_db_per_m or self.foliage_db_per_m)

    def absorbed_db(self, indoor_m: Any, foliage_m: Any) -> Any:
        """What paths lose over these lengths, which are numbers or arrays."""
        foliage_db = foliage_loss_db(foliage_m, self.foliage_db_per_m, self.foliage_max_db)
        return self.indoor_db_per_m * indoor_m + foliage_db

    def __str__(self) -> str:
        rough = " and ".join(f"{name} (S = {value:g})" for name, value in self.scattering.items())
        most = f", {self.foliage_max_db:.3g} dB at most" * math.isfinite(self.foliage_max_db)
        named = {
            f"interiors ({self.indoor_db_per_m:.3g} dB/m)": self.indoor_db_per_m,
            "coated glass": self.coated_glass,
            f"trees ({self.foliage_db_per_m:.3g} dB/m{most})": self.foliage_db_per_m,
            f"diffuse scattering by {rough}": rough,
            "diffraction": self.diffraction,
            "both polarisations": self.polarised,
            "no bounce off a site's own wall": not self.own_wall_bounce,
        }
        return ", ".join(["reflection", "transmission", *filter(named.get, named)])


def effects_of(manifest: Mapping[str, Any]) -> Effects:
    """The effects of a dataset with this manifest, or with this description before it is built."""
    trace, absorption = manifest["trace"], manifest.get("absorption", {})
    glass = manifest["params"].get("scene", {}).get("glass", {})
    return Effects(
        indoor_db_per_m=absorption.get("indoor_db_per_m", 0.0),
        foliage_db_per_m=absorption.get("foliage_db_per_m", 0.0),
        foliage_max_db=absorption.get("foliage_max_db", math.inf),
        coated_glass="glass" in manifest["materials"] and glass.get("coated", False),
        scattering={
            name: material["scattering_coefficient"]
            for name, material in manifest["materials"].items()
            if material.get("scattering_coefficient")
        },
        diffraction=trace["diffraction"],
        own_wall_bounce=trace.get("own_wall_bounce", True),
        polarised=trace.get("polarisation") == "both",
    )
