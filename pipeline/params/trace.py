"""The `trace` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class TraceParams(Section):
    """Ray tracing."""

    max_depth: int = Field(5, ge=0, description="interactions per path; a building takes two")
