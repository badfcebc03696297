"""The `channel` section of params.yaml."""

from pydantic import Field

from pathskel.pipeline.params.section import Section


class ChannelParams(Section):
    """Arrays, link budget and fading."""

    tx_antennas: int = Field(8, ge=1, description="elements of the site's linear array")
    rx_antennas: int = Field(8, ge=1, description="elements of the user's linear array")
