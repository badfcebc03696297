"""The sites of a dataset of any release."""

import pandas as pd

from pathskel.dataset.read.dataset import Dataset


def full_sites(dataset: Dataset) -> pd.DataFrame:
    """`dataset.sites`."""
    return dataset.sites
