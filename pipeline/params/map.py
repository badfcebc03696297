"""The `map` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class MapParams(Section):
    """The window and how its buildings are read."""

    file: str | None = Field(None, description="map file, absolute or relative to params.yaml")
    center: tuple[float, float] | None = Field(None, description="[lat, lon] in degrees")
    size_m: float = Field(200.0, gt=0, description="side of the square window")
    margin_m: float = Field(60.0, ge=0, description="buildings this far outside it count too")
