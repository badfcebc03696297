"""The `scene` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class SceneParams(Section):
    """The carrier and what walls do to it."""

    frequency_hz: float = Field(28e9, gt=0, description="carrier")
