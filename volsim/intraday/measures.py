"""Realized measures of one day's M log returns r.

Barndorff-Nielsen and Shephard's power variations and jump test, the nearest-neighbour estimators
of Andersen, Dobrev and Schaumburg, and the semicovariances of Bollerslev, Patton and Quaedvlieg.
A sum over fewer than M terms is scaled up to M.
"""

import math

import numpy as np

from volsim.numerics.arrays import Matrix, Vector

_THETA = math.pi**2 / 4 + math.pi - 5  # in the asymptotic variance of the jump statistic


def variations(r: Vector) -> dict[str, float]:
    """Return the realized measures of one asset's returns, by name."""
    abs_returns, up, down = abs(r), np.maximum(r, 0), np.minimum(r, 0)
    smaller, larger = (
        np.minimum(abs_returns[1:], abs_returns[:-1]),
        np.maximum(abs_returns[1:], abs_returns[:-1]),
    )
    middle = np.maximum(smaller[:-1], np.minimum(larger[:-1], abs_returns[2:]))
    squares, m = r * r, len(r)
    return {
        "variance": squares.sum(),
        "rsv_up": up @ up,
        "rsv_down": down @ down,
        "bipower": multipower(abs_returns, terms=2, power=2),
        "tripower": multipower(abs_returns, terms=3, power=2),
        "medrv": math.pi / (6 - 4 * math.sqrt(3) + math.pi) * m / (m - 2) * (middle @ middle),
        "minrv": math.pi / (math.pi - 2) * m / (m - 1) * (smaller @ smaller),
        "quarticity": m / 3 * (squares @ squares),
        "quadpower": multipower(abs_returns, terms=4, power=4),
    }


def multipower(abs_returns: Vector, terms: int, power: int) -> float:
    """Return the multipower variation, which estimates the integral of volatility to a `power`.

    It is built from the products of `terms` neighbouring absolute returns.
    """
    p, m = power / terms, len(abs_returns)
    normal_moment = 2 ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi)  # E|Z|^p
    factors = abs_returns**p
    products = factors[terms - 1 :]
    for lag in range(1, terms):
        products = products * factors[terms - 1 - lag : m - lag]
    return float(m ** (power / 2) * products.sum() / len(products) / normal_moment**terms)


def jump_statistic(variance: float, bipower: float, quadpower: float, m: int) -> float:
    """Return the ratio statistic of `m` returns, which is standard normal if there are no jumps.

    It is NaN if no two consecutive returns are both non-zero.
    """
    if bipower == 0:
        return math.nan
    return (1 - bipower / variance) / math.sqrt(_THETA / m * max(1, quadpower / bipower**2))


def covariations(r: Matrix) -> dict[str, Matrix]:
    """Return the matrices of realized measures by name, given returns with a row for each asset."""
    up, down = np.maximum(r, 0), np.minimum(r, 0)
    mixed = up @ down.T
    return {
        "covariance": r @ r.T,
        "semicov_up": up @ up.T,
        "semicov_down": down @ down.T,
        "semicov_mixed": mixed + mixed.T,
        "bipower": np.array([(_bipowers(row + r) - _bipowers(row - r)) / 4 for row in r]),
    }


def _bipowers(r: Matrix) -> Vector:
    """Return the bipower variation of each row of returns."""
    m = r.shape[1]
    return np.asarray(math.pi / 2 * m / (m - 1) * abs(r[:, 1:] * r[:, :-1]).sum(axis=1))


def correlation(covariance: Matrix) -> Matrix:
    """Return the correlation matrix, with NaN in the row and column of an asset without variance."""
    volatility = np.sqrt(covariance.diagonal())
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.clip(covariance / np.outer(volatility, volatility), -1, 1))
