"""The most beams of a site that the studies can learn to choose from."""

from pathskel.analysis.channel.radio import Radio, ends_of
from pathskel.common.errors import ArgumentError

MOST_SITE_BEAMS = 2048
"""Those of 1,024 elements, with two beams for each. `Radio` itself limits the pairs of beams."""


def check_beams(radio: Radio) -> None:
    """Refuse a site with too many beams, since every example holds the power of each."""
    if (beams := len(ends_of(radio)[0].grid(radio.codebook_oversampling).sine)) > MOST_SITE_BEAMS:
        raise ArgumentError(
            "tx_antennas",
            f"the site would have {beams:,} beams, but learning takes at most "
            f"{MOST_SITE_BEAMS:,}; lower it, `tx_rows` or `codebook_oversampling`",
        )
