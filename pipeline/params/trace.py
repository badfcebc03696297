"""The `trace` section of params.yaml."""

from dataclasses import fields

from pydantic import Field

from pathskel.pipeline.params.section import Section
from pathskel.raytrace.solvers.types import BOUNDS, Polarisation, SolverName, TraceSettings


class TraceParams(Section):
    """Ray tracing."""

    solver: SolverName = Field(
        TraceSettings.solver, description="chain, or reference: stock Sionna, and far slower"
    )
    max_depth: int = Field(
        TraceSettings.max_depth,
        ge=BOUNDS["max_depth"][0],
        le=BOUNDS["max_depth"][1],
        description="interactions per path; crossing a building takes two",
    )
    max_paths: int = Field(
        TraceSettings.max_paths,
        ge=BOUNDS["max_paths"][0],
        le=BOUNDS["max_paths"][1],
        description="strongest paths stored per link",
    )
    diffraction: bool = Field(
        TraceSettings.diffraction, description="let a path bend round one corner or roof edge"
    )
    exact_diffraction: bool = Field(
        TraceSettings.exact_diffraction,
        description="false gives Sionna 2.2's diffracted gains, several dB off",
    )
    gain_floor_db: float = Field(
        TraceSettings.gain_floor_db,
        ge=BOUNDS["gain_floor_db"][0],
        le=BOUNDS["gain_floor_db"][1],
        description="weaker paths are dropped",
    )
    range_m: float = Field(300.0, gt=0, description="a site is traced to points this near")
    tile_points: int = Field(
        32768, ge=1, le=262144, description="points per checkpoint; changes no result"
    )
    mixed_edges: bool = Field(
        TraceSettings.mixed_edges, description="also diffract where brick meets glass"
    )
    diffraction_detour_m: float | None = Field(
        TraceSettings.diffraction_detour_m,
        gt=0,
        description="most that a diffracted path exceeds the straight line; null: any",
    )
    own_wall_bounce: bool = Field(
        TraceSettings.own_wall_bounce, description="false: no site bounces off the wall it is on"
    )
    polarisation: Polarisation = Field(
        TraceSettings.polarisation, description="vertical, or both: 2 x 2 coefficients per path"
    )
    scattered_paths: int = Field(
        TraceSettings.scattered_paths,
        ge=BOUNDS["scattered_paths"][0],
        le=BOUNDS["scattered_paths"][1],
        description="that carry a link's diffuse power, if walls scatter",
    )
    reflections_after_scattering: int = Field(
        TraceSettings.reflections_after_scattering,
        ge=BOUNDS["reflections_after_scattering"][0],
        le=BOUNDS["reflections_after_scattering"][1],
        description="off walls and the ground; each more is slower",
    )
    seed: int = Field(
        TraceSettings.seed,
        ge=BOUNDS["seed"][0],
        le=BOUNDS["seed"][1],
        description="of the scattered paths' places and phases",
    )

    def settings(self) -> TraceSettings:
        """The keys that a solver reads, with the values that it will use."""
        return TraceSettings(**self.model_dump(include={key.name for key in fields(TraceSettings)}))
