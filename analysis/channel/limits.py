"""How large the two ends' arrays may be. The params check it too, so this loads no NumPy."""

from typing import Any

from pathskel.common.errors import ArgumentError

MOST_PAIRS = 65_536
"""Of beams in a full sweep: those of a 32 × 32 panel with two of 4 × 4."""
MOST_USER_ELEMENTS = 64
"""In one panel. The optimum's time grows with the cube of this, at every step."""


def check_array_sizes(arrays: Any, *, ideal_user: bool) -> None:
    """Refuse what would take hours or gigabytes. `arrays` has the attributes of a `Radio`."""
    if (elements := arrays.rx_antennas * arrays.rx_rows) > MOST_USER_ELEMENTS:
        raise ArgumentError(
            "rx_antennas",
            f"with rx_rows, a panel of the user has {elements:,.0f} elements, and "
            f"{MOST_USER_ELEMENTS} can be simulated; lower one of the two",
        )
    oversampling = arrays.codebook_oversampling
    site = arrays.tx_antennas * arrays.tx_rows * oversampling
    user = elements * arrays.rx_panels * (oversampling if ideal_user and arrays.rx_rows == 1 else 1)
    if site * user > MOST_PAIRS:
        raise ArgumentError(
            "tx_antennas",
            f"the site's {site:,.0f} beams and the user's {user:,.0f} make {site * user:,.0f} "
            f"pairs, and {MOST_PAIRS:,} can be simulated; lower tx_antennas, tx_rows, rx_antennas, "
            "rx_rows, rx_panels or codebook_oversampling",
        )
