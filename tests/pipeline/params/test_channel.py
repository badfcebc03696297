import pytest

from pathskel.analysis import Radio
from pathskel.common.errors import PathskelError
from pathskel.pipeline.params.load import merged_params

MAXIMA = {"tx_antennas": 256, "tx_rows": 32, "rx_antennas": 64, "rx_rows": 8, "rx_panels": 4}


@pytest.mark.parametrize(
    "make", [lambda keys: merged_params({"channel": keys}, {}), lambda keys: Radio(**keys)]
)
@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tx_antennas": 256, "tx_rows": 32}, "262,144 pairs, and 65,536 can be simulated; lower"),
        (MAXIMA | {"codebook_oversampling": 8}, "512 elements, and 64 can be simulated; lower"),
    ],
)
def test_arrays_that_are_too_large_together_are_refused_in_one_line(make, keys, message):
    with pytest.raises(PathskelError, match=rf"\A.*{message}.*\Z"):
        make(keys)


def test_a_large_site_panel_with_two_of_4_by_4_is_allowed():
    keys = {"tx_antennas": 32, "tx_rows": 32, "rx_antennas": 4, "rx_rows": 4, "rx_panels": 2}
    assert merged_params({"channel": keys}, {}).channel.tx_rows == Radio(**keys).tx_rows == 32
