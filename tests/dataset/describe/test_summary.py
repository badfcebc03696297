import pytest

from pathskel.dataset import load
from pathskel.dataset.describe.summary import summarize


@pytest.mark.parametrize(
    ("recorded", "is_sionnas"),
    [
        ({"solver": "chain"}, False),
        ({"solver": "reference"}, True),
        ({"solver": "chain", "exact_diffraction": True}, False),
        ({"solver": "chain", "exact_diffraction": False}, True),
    ],
)
def test_it_tells_whose_diffracted_gains_a_dataset_of_any_release_has(
    small_dataset, recorded, is_sionnas
):
    dataset = load(small_dataset)
    dataset.manifest["trace"] |= recorded | {"diffraction": True}
    assert ("Sionna's uncorrected gains" in summarize(dataset)["Tracing"]) == is_sionnas
