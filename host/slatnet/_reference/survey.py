"""The survey in floating point: one mote's most probable position, given its neighbours'."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import log_ndtr

_Floats = NDArray[np.float64]
_LEAST_DOUBT_M2 = 0.01
_ROUNDING_DB2 = 1 / 16


def locate(
    start_m: _Floats,
    prior_m: _Floats,
    prior_sd_m: float,
    neighbours_m: _Floats,
    doubts_m2: _Floats,
    losses_db: _Floats,
    *,
    loss_1m_db: float,
    exponent: float,
    sigma_db: float,
    limit_db: float,
) -> _Floats:
    """`losses_db` has a row for each direction, and `doubts_m2` is the sum of both ends' variances."""
    slope_db = 10 * exponent / np.log(10)

    def distances_m(at_m: _Floats) -> _Floats:
        return np.asarray(np.maximum(np.linalg.norm(neighbours_m - at_m, axis=1), 0.5))

    def cost(at_m: _Floats, sd_db: _Floats) -> float:
        mean_db = loss_1m_db + slope_db * np.log(distances_m(at_m))
        links = 0.5 * ((losses_db - mean_db) / sd_db) ** 2 + log_ndtr((limit_db - mean_db) / sd_db)
        return float(links.sum() + 0.5 * ((at_m - prior_m) ** 2).sum() / prior_sd_m**2)

    at_m = start_m
    for _ in range(5):  # the weights depend on the answer
        doubt_db2 = (slope_db / distances_m(at_m)) ** 2 * (doubts_m2 + _LEAST_DOUBT_M2)
        at_m = minimize(cost, at_m, args=(np.sqrt(sigma_db**2 + _ROUNDING_DB2 + doubt_db2),)).x
    return at_m
