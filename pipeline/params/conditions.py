"""The `channel` and `tracking` params as the settings of the analyses that score policies."""

from dataclasses import fields

from pathskel.analysis.channel.propagation import Propagation
from pathskel.analysis.channel.radio import Radio
from pathskel.analysis.tracking.simulation.conditions import Conditions, Costs, Handover
from pathskel.dataset.antennas.element import AntennaElement
from pathskel.pipeline.params.channel import ChannelParams
from pathskel.pipeline.params.tracking import TrackingParams

DATASET_KEYS = {
    "sites": "layout.sites",
    "routes": "layout.routes",
    "range_m": "trace.range_m",
    "polarisation": "trace.polarisation",
    "gain_model": "channel.gain_model",
    "step_s": "channel.step_s",
}
"""For `arguments_from`: the key behind each fault that an analysis can find in a dataset."""

PAPERS_RADIO = (
    "This study is of the paper's radio, so it leaves aside the panels, the steps in time and the "
    "other keys of `channel` and `tracking` that the tracking stage uses."
)


def conditions_from(channel: ChannelParams, tracking: TrackingParams) -> Conditions:
    """The conditions under which every stage, and `pathskel evaluate`, sees the same draws."""
    radio, propagation = (
        channel.model_dump(include={field.name for field in fields(part)})
        for part in (Radio, Propagation)
    )
    del radio["tx_tilt_deg"]  # the layout has given it to the sites
    for end in ("tx_element", "rx_element"):
        radio[end] = AntennaElement(**radio[end]) if radio[end]["polarisation"] else None
    handover = Handover(**tracking.handover.model_dump(exclude={"enabled"}))
    return Conditions(
        radio=Radio(**radio),
        propagation=Propagation(**propagation),
        costs=Costs(**tracking.cost.model_dump()),
        noise_seed=tracking.seed,
        position_error_m=tracking.position_error_m,
        compass_error_deg=tracking.compass_error_deg,
        handover=handover if tracking.handover.enabled else None,
    )


def untraced_notice(routes: int) -> str:
    """What to say when some routes cannot be scored."""
    return (
        f"Routes left out because they go beyond the traced range: {routes}. "
        "Raise trace.range_m or add sites to score them."
    )
