"""The `tracking.twin` keys of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class TwinParams(Section):
    """The model of the city from which an operator would trace its database."""

    enabled: bool = Field(False, description="false: the database comes from the dataset itself")
    footprint_error_m: float = Field(1.0, ge=0, le=20, description="RMS shift of each building")
    seed: int = Field(1, ge=0, description="of the shifts and of the twin's own materials")
