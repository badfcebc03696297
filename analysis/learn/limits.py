"""The most beams that the studies can search in full."""

from dataclasses import replace

from pathskel.analysis.channel.radio import Radio, ends_of
from pathskel.common.errors import ArgumentError

# Those of 1,024 elements at the site and 32 at the user, with two beams for each.
MOST_SITE_BEAMS = 2048
MOST_PAIRS = 64 * MOST_SITE_BEAMS


def check_beams(radio: Radio) -> None:
    """Refuse a radio with too many beams, since every label takes the power of all pairs."""
    site, user = _beams(radio)
    if _fit(site, user):
        return
    if _fit(*_beams(replace(radio, codebook_oversampling=min(2, radio.codebook_oversampling)))):
        argument, remedy = "codebook_oversampling", "lower it"
    elif site > MOST_SITE_BEAMS:
        argument, remedy = "tx_antennas", "lower it, `tx_rows` or `codebook_oversampling`"
    else:
        argument = "rx_antennas"
        remedy = "lower it, `rx_rows`, `rx_panels` or `codebook_oversampling`"
    raise ArgumentError(
        argument,
        f"the site would have {site:,} beams and the user {user:,}, but learning takes at most "
        f"{MOST_SITE_BEAMS:,} at the site and {MOST_PAIRS:,} pairs; {remedy}",
    )


def _beams(radio: Radio) -> list[int]:
    return [len(end.grid(radio.codebook_oversampling).sine) for end in ends_of(radio)]


def _fit(site: int, user: int) -> bool:
    return site <= MOST_SITE_BEAMS and site * user <= MOST_PAIRS
