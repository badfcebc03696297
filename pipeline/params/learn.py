"""The `learn` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class LearnParams(Section):
    """Predicting the best beam pair from position."""

    seed: int = Field(1, ge=0, description="of the weights and the shuffling")
