from .build import build_dataset as build_dataset
