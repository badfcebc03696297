import pickle

import numpy as np
import pytest

from pathskel.common.checks import check_choice, check_number
from pathskel.common.errors import ArgumentError


@pytest.mark.parametrize("value", [0, 9, 1.5, True, "3", None, np.nan, np.inf, [3]])
def test_a_bad_number_is_refused_by_name(value):
    for good in (1, 8, 2.0, np.int16(3), np.float32(4)):
        check_number("rows", good, at_least=1, at_most=8, whole=True)
    with pytest.raises(ArgumentError, match=r"^rows: .* whole number that is at least 1 and at mo"):
        check_number("rows", value, at_least=1, at_most=8, whole=True)


def test_the_error_survives_the_way_back_from_a_worker():
    with pytest.raises(ArgumentError) as caught:
        check_choice("solver", "rays", ("chain", "reference"))
    error = pickle.loads(pickle.dumps(caught.value))
    assert str(error) == "solver: 'rays' will not do; it should be 'chain' or 'reference'"
