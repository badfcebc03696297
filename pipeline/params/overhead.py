"""The `overhead` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class OverheadParams(Section):
    """The skeleton database under a moving crowd."""

    window_s: float = Field(60.0, gt=0, description="the duration over which C counts requests")
