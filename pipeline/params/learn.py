"""The `learn` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class TaskParams(Section):
    """The spatial and the temporal task, which a city of the realistic study has."""

    measurement_error_db: float = Field(2.0, ge=0, le=20, description="RMS, of each measured RSRP")
    speed_km_per_h: float = Field(30.0, ge=1, le=200, description="in the temporal task")
    gap_m: float = Field(5.0, ge=0, le=10, description="between the ground of any two splits")
    steps: int = Field(3000, ge=20, le=200_000, description="of training each task's network")


class LearnParams(Section):
    """Predicting the best beam pair from position."""

    steps: int = Field(
        1500, ge=20, le=200_000, description="of 256 examples each, in 20 equal rounds"
    )
    hidden_units: int = Field(96, ge=1, le=1024, description="in each of the model's three layers")
    max_links: int = Field(
        20_000, ge=10, le=1_000_000, description="of each split; a larger one is sampled"
    )
    seed: int = Field(1, ge=0, lt=2**32, description="of the sample, the headings and the weights")
    tasks: TaskParams = Field(
        TaskParams(), description="in the realistic study, the best beam from measurements too"
    )
