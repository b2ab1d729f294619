"""Realized measures of one day's M log returns r.

Barndorff-Nielsen and Shephard's power variations and jump test, the nearest-neighbour estimators
of Andersen, Dobrev and Schaumburg, and the semicovariances of Bollerslev, Patton and Quaedvlieg.
A sum over fewer than M terms is scaled up to M.
"""

import math

import numpy as np

from volsim.numerics.arrays import Matrix, Vector

_THETA = math.pi**2 / 4 + math.pi - 5


def variations(r: Vector) -> dict[str, float]:
    size, up, down = abs(r), np.maximum(r, 0), np.minimum(r, 0)
    smaller, larger = np.minimum(size[1:], size[:-1]), np.maximum(size[1:], size[:-1])
    middle = np.maximum(smaller[:-1], np.minimum(larger[:-1], size[2:]))
    squares, m = r * r, len(r)
    return {
        "variance": squares.sum(),
        "rsv_up": up @ up,
        "rsv_down": down @ down,
        "bipower": multipower(size, terms=2, power=2),
        "tripower": multipower(size, terms=3, power=2),
        "medrv": math.pi / (6 - 4 * math.sqrt(3) + math.pi) * m / (m - 2) * (middle @ middle),
        "minrv": math.pi / (math.pi - 2) * m / (m - 1) * (smaller @ smaller),
        "quarticity": m / 3 * (squares @ squares),
        "quadpower": multipower(size, terms=4, power=4),
    }


def multipower(size: Vector, terms: int, power: int) -> float:
    """The integral of volatility to a power, from products of neighbouring absolute returns."""
    p, m = power / terms, len(size)
    normal_moment = 2 ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi)  # E|Z|^p
    factors = size**p
    products = factors[terms - 1 :]
    for lag in range(1, terms):
        products = products * factors[terms - 1 - lag : m - lag]
    return float(m ** (power / 2) * products.sum() / len(products) / normal_moment**terms)


def jump_statistic(variance: float, bipower: float, quadpower: float, m: int) -> float:
    """The ratio test, standard normal without jumps. NaN if no two returns in a row moved."""
    if bipower == 0:
        return math.nan
    return (1 - bipower / variance) / math.sqrt(_THETA / m * max(1, quadpower / bipower**2))


def covariations(r: Matrix) -> dict[str, Matrix]:
    """Of returns with a row for each asset."""
    up, down = np.maximum(r, 0), np.minimum(r, 0)
    mixed = up @ down.T
    return {
        "covariance": r @ r.T,
        "semicov_up": up @ up.T,
        "semicov_down": down @ down.T,
        "semicov_mixed": mixed + mixed.T,
        "bipower": np.array([(_bipowers(own + r) - _bipowers(own - r)) / 4 for own in r]),
    }


def _bipowers(r: Matrix) -> Vector:
    m = r.shape[1]
    return np.asarray(math.pi / 2 * m / (m - 1) * abs(r[:, 1:] * r[:, :-1]).sum(axis=1))


def correlation(covariance: Matrix) -> Matrix:
    """NaN beside an asset without variance."""
    volatility = np.sqrt(covariance.diagonal())
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.clip(covariance / np.outer(volatility, volatility), -1, 1))
