"""The base class of every section of params.yaml."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """A group of params. A field's description is its comment in params.yaml and in the manual."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)
