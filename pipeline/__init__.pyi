from .build import build_dataset as build_dataset
from .measurements.compare import compare as compare
