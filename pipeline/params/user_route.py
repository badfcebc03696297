"""An entry of `layout.routes.user` in params.yaml."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from pathskel.pipeline.params.section import Section

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class UserRoute(Section):
    """A route of your own."""

    name: str | None = Field(None, min_length=1, description="its label in figures")
    file: str | None = Field(None, min_length=1, description="GeoJSON, GPX or CSV in routes/")
    waypoints: tuple[tuple[Latitude, Longitude], ...] | None = Field(
        None, description="[[lat, lon], ...], in place of a file"
    )
    follow_streets: bool = Field(
        False, description="join the positions along the streets, not by straight lines"
    )

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.waypoints is None):
            raise ValueError("a route needs either file or waypoints; give exactly one")
        if self.waypoints is not None and len(self.waypoints) < 2:
            raise ValueError("a route needs two waypoints or more; add another [lat, lon]")
        return self
