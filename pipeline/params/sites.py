"""`layout.sites` in params.yaml."""

from typing import Literal, Self

from pydantic import Field, model_validator

from pathskel.pipeline.params.section import Section
from pathskel.pipeline.params.user_route import Latitude, Longitude

MAX_HEIGHT_M = 1000


class PlacedSite(Section):
    """A site at a position of your choice."""

    name: str | None = Field(None, min_length=1, description="its label in the dataset")
    lat: Latitude = Field(description="in degrees")
    lon: Longitude = Field(description="in degrees")
    height_m: float | None = Field(
        None, gt=0, le=MAX_HEIGHT_M, description="above the ground; null: `sites.height_m`"
    )
    above_roof_m: float | None = Field(
        None, ge=0.5, le=200, description="for a rooftop site, in place of height_m"
    )
    azimuth_deg: float | None = Field(
        None,
        ge=-360,
        le=360,
        description="by the compass, clockwise from north; null: off the wall, or to the centre",
    )
    boresight_deg: float | None = Field(
        None, ge=-360, le=360, description="counter-clockwise from east, in place of azimuth_deg"
    )
    tilt_deg: float | None = Field(
        None, ge=-90, le=90, description="downward; null: `channel.tx_tilt_deg`"
    )

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if self.height_m is not None and self.above_roof_m is not None:
            raise ValueError("height_m and above_roof_m both give the height; remove one")
        if self.azimuth_deg is not None and self.boresight_deg is not None:
            raise ValueError("azimuth_deg and boresight_deg both give the direction; remove one")
        return self


class SiteColumnsParams(Section):
    """The heads of a site list's columns."""

    lat: str | None = Field(None, description="or the northing")
    lon: str | None = Field(None, description="or the easting")
    name: str | None = Field(None, description="of the site or sector")
    height: str | None = Field(None, description="above the ground")
    azimuth: str | None = Field(None, description="clockwise from north")
    tilt: str | tuple[str, ...] | None = Field(None, description="downward; a list is added up")

    @model_validator(mode="after")
    def _whole_position(self) -> Self:
        if (self.lat is None) != (self.lon is None):
            raise ValueError("lat and lon go together; give both or neither")
        return self

    @property
    def position(self) -> tuple[str, str] | None:
        """The heads of lat and lon, if they are given."""
        return None if self.lat is None or self.lon is None else (self.lat, self.lon)

    @property
    def quantities(self) -> dict[str, list[str]]:
        """The other heads that are given. An empty one means that no column is to be used."""
        given = self.model_dump(exclude={"lat", "lon"}, exclude_none=True)
        return {
            key: [head for head in ([heads] if isinstance(heads, str) else heads) if head]
            for key, heads in given.items()
        }


class SitesParams(Section):
    """Base stations."""

    count: int = Field(
        2, ge=0, le=500, description="sites put on walls to cover the streets, if there is no file"
    )
    height_m: float = Field(6.0, gt=0, le=MAX_HEIGHT_M, description="above the ground")
    placed: tuple[PlacedSite, ...] = Field(
        (), description="further sites, as [{lat: 60.17, lon: 24.94}]"
    )
    file: str | None = Field(
        None, min_length=1, description="your list of sites in routes/: CSV, XLSX or GIS points"
    )
    layer: str | None = Field(None, description="its layer or sheet, if several have points")
    crs: str | None = Field(
        None, description="of its positions, as EPSG:3067; null: as it declares, or degrees"
    )
    height_unit: Literal["m", "ft"] | None = Field(
        None, description="m or ft; null: as the column's head says, or metres"
    )
    columns: SiteColumnsParams = Field(
        SiteColumnsParams(), description="its columns' heads; null: found by their usual names"
    )
    indoors: Literal["refuse", "move", "skip"] = Field(
        "refuse", description="for a site of yours inside a building: refuse, move or skip"
    )

    @model_validator(mode="after")
    def _some_site(self) -> Self:
        if not self.count and not self.placed and self.file is None:
            raise ValueError("there is no site; raise count, name a file, or list one under placed")
        return self

    @property
    def wall_count(self) -> int:
        """How many sites are put on walls."""
        return self.count if self.file is None else 0
