"""The `map` section of params.yaml."""

from pydantic import Field, field_validator

from pathskel.pipeline.params.section import Section

MIN_SIZE_M = 20.0
MAX_SIZE_M = 3000.0
MAX_LATITUDE_DEG = 85.0


def check_center(lat: float, lon: float) -> None:
    """Raise ValueError unless a window can have its centre here."""
    if abs(lat) <= MAX_LATITUDE_DEG and abs(lon) <= 180:
        return
    if abs(lon) <= MAX_LATITUDE_DEG and abs(lat) <= 180:
        raise ValueError(
            f"{lat} is no city's latitude, so lat and lon look swapped; use {lon},{lat}"
        )
    raise ValueError(
        f"{lat},{lon} is out of range; give degrees, a latitude within ±{MAX_LATITUDE_DEG:g} "
        "and then a longitude within ±180"
    )


def check_size(size_m: float) -> None:
    """Raise ValueError unless a window can be this large."""
    if not MIN_SIZE_M <= size_m <= MAX_SIZE_M:
        raise ValueError(
            f"a window of {size_m:g} m is past the limit; give {MIN_SIZE_M:g} to {MAX_SIZE_M:g} "
            "metres, and cover a larger area with several cities"
        )


class MapParams(Section):
    """The window and how its buildings are read."""

    file: str | None = Field(None, description="map file, absolute or relative to params.yaml")
    center: tuple[float, float] | None = Field(None, description="[lat, lon] in degrees")
    size_m: float = Field(
        200.0, description=f"side of the square window, {MIN_SIZE_M:g} to {MAX_SIZE_M:g}"
    )
    margin_m: float = Field(
        60.0, ge=0, le=1000, description="buildings this far outside the window count too"
    )
    level_height_m: float = Field(
        3.0, ge=2, le=10, description="height of a storey, where the map gives only levels"
    )
    default_height_m: float = Field(
        15.0, ge=2, le=1000, description="where neither a building nor its neighbours have one"
    )

    @field_validator("center")
    @classmethod
    def _on_earth(cls, center: tuple[float, float] | None) -> tuple[float, float] | None:
        if center is not None:
            check_center(*center)
        return center

    @field_validator("size_m")
    @classmethod
    def _within_limit(cls, size_m: float) -> float:
        check_size(size_m)
        return size_m
