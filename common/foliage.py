"""The loss of a path in trees, which the solvers apply and the readers of a dataset allow for."""

import math
from typing import Any

import numpy as np


def foliage_loss_db(length_m: Any, db_per_m: float, max_db: float) -> Any:
    """Equation (1) of ITU-R P.833-10, A = Am (1 − exp(−γ d / Am)), for a number or an array.

    Args:
        length_m: d, the whole length of a path in crowns.
        db_per_m: γ, the loss in the first metre.
        max_db: Am, the loss at which it levels off. Infinity gives γ d.
    """
    if max_db == math.inf:
        return db_per_m * length_m
    return -max_db * np.expm1(-db_per_m * length_m / max_db)
