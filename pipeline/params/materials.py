"""The `materials` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class MaterialsParams(Section):
    """Which buildings are brick and which are glass."""

    seed: int = Field(1, ge=0, description="with a building's OSM id, decides its draw")
