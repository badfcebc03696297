"""The `tracking` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class TrackingParams(Section):
    """Beam tracking along the routes."""

    seed: int = Field(1, ge=0, description="of the pilots' noise")
