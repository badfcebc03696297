"""The `channel` and `tracking` params as the settings of the analyses that score policies."""

from dataclasses import fields

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.realisation import Conditions
from pathskel.pipeline.params.channel import ChannelParams
from pathskel.pipeline.params.tracking import TrackingParams

DATASET_KEYS = {"sites": "layout.sites", "routes": "layout.routes", "range_m": "trace.range_m"}
"""For `arguments_from`: the key behind each fault that an analysis can find in a dataset."""


def conditions_from(channel: ChannelParams, tracking: TrackingParams) -> Conditions:
    """The conditions under which every stage, and `pathskel evaluate`, sees the same draws."""
    radio, propagation = (
        channel.model_dump(include={field.name for field in fields(part)})
        for part in (Radio, Propagation)
    )
    return Conditions(
        radio=Radio(**radio),
        propagation=Propagation(**propagation),
        noise_seed=tracking.seed,
        position_error_m=tracking.position_error_m,
    )


def untraced_notice(routes: int) -> str:
    """What to say when some routes cannot be scored."""
    return (
        f"Routes left out because they go beyond the traced range: {routes}. "
        "Raise trace.range_m or add sites to score them."
    )
