"""The `layout` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class LayoutParams(Section):
    """Sites, grid and routes."""

    grid_spacing_m: float = Field(2.0, gt=0, description="side of a grid cell")
