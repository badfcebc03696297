"""The sites of a dataset of any release."""

import pandas as pd

from pathskel.dataset.read.dataset import Dataset
from pathskel.dataset.schema import SITES


def full_sites(dataset: Dataset) -> pd.DataFrame:
    """`dataset.sites` with `tilt_deg` and `name`, which pathskel 0.1 did not store."""
    return dataset.read("sites", columns=SITES.names)
