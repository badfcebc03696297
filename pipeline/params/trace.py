"""The `trace` section of params.yaml."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pathskel.pipeline.params.section import Section


class TraceParams(Section):
    """Ray tracing."""

    solver: Literal["chain", "reference"] = Field(
        "chain", description="chain, or reference: stock Sionna, hundreds of times slower"
    )
    max_depth: int = Field(
        5, ge=0, le=10, description="interactions per path; crossing a building takes two"
    )
    max_paths: int = Field(25, ge=1, le=1000, description="strongest paths stored per link")
    diffraction: bool = Field(False, description="let a path bend round one corner or roof edge")
    exact_diffraction: bool = Field(
        False, description="diffracted gains by the UTD; Sionna 2.2's are several dB off"
    )
    gain_floor_db: float = Field(-160.0, ge=-250, le=-60, description="weaker paths are dropped")
    range_m: float = Field(300.0, gt=0, description="a site is traced to points this near")
    tile_points: int = Field(
        32768, ge=1, le=262144, description="points per checkpoint; changes no result"
    )

    @model_validator(mode="after")
    def _reference_is_stock(self) -> Self:
        if self.solver == "reference" and self.diffraction and self.exact_diffraction:
            raise ValueError(
                "the reference solver is stock Sionna, uncorrected; set exact_diffraction to "
                "false, or solver to chain"
            )
        return self
