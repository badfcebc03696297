from .build import build_dataset as build_dataset
from .build import build_twin as build_twin
from .comparison import compare as compare
