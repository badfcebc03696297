"""Whose map a dataset was traced in."""

from dataclasses import fields

from pathskel.common.credit import Credit
from pathskel.dataset.read.dataset import Dataset


def map_credit(dataset: Dataset) -> Credit:
    """The sources of the dataset's map."""
    return Credit(*(dataset.manifest["map"]["credit"][field.name] for field in fields(Credit)))
