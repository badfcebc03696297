"""An entry of `layout.routes.user` in params.yaml."""

from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from pathskel.pipeline.params.section import Section

Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]


class UserRoute(Section):
    """A route of your own."""

    name: str | None = Field(None, min_length=1, description="its label in figures")
    file: str | None = Field(
        None, min_length=1, description="CSV, GPX, KML, SUMO or GIS file in routes/"
    )
    waypoints: tuple[tuple[Latitude, Longitude], ...] | None = Field(
        None, description="[[lat, lon], ...], in place of a file"
    )
    follow_streets: bool = Field(
        False, description="join the positions along the streets, not by straight lines"
    )
    only: tuple[str, ...] | None = Field(
        None, min_length=1, description="the file's routes to keep, by name; * matches anything"
    )
    jumps: Literal["refuse", "split", "join"] = Field(
        "refuse", description="at a jump no traveller could make: refuse, split or join"
    )
    lat_column: str | None = Field(None, min_length=1, description="null finds it by its head")
    lon_column: str | None = Field(None, min_length=1, description="null finds it by its head")
    time_column: str | None = Field(None, min_length=1, description="null finds it by its head")
    route_column: tuple[str, ...] | None = Field(
        None, description="one or more that tell runs or vehicles apart; [] for a single route"
    )
    layer: str | None = Field(None, min_length=1, description="of a GIS file that has several")

    @field_validator("only", "route_column", mode="before")
    @classmethod
    def _as_names(cls, value: object) -> object:
        """One name needs no brackets, and YAML reads a vehicle's id as a number."""
        names = [value] if isinstance(value, str | int | float) else value
        if isinstance(names, list | tuple):
            return [str(name) if type(name) in (int, float) else name for name in names]
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.waypoints is None):
            raise ValueError("a route needs either file or waypoints; give exactly one")
        if self.waypoints is not None and len(self.waypoints) < 2:
            raise ValueError("a route needs two waypoints or more; add another [lat, lon]")
        if (self.lat_column is None) != (self.lon_column is None):
            raise ValueError("lat_column and lon_column go together; give both")
        for key in ("only", "lat_column", "time_column", "route_column", "layer"):
            if self.file is None and getattr(self, key) is not None:
                raise ValueError(f"{key} describes a file, not waypoints; remove it")
        return self
