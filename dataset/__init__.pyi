from .errors import PathskelError as PathskelError
from .read.arrays import PathArrays as PathArrays
from .read.dataset import Dataset as Dataset
from .read.dataset import load as load
from .read.grid import Grid as Grid
from .read.mimo import AntennaArray as AntennaArray
from .tensorflow import tf_dataset as tf_dataset
