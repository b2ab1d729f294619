"""Fractionally integrated GARCH."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Factor, Series
from volsim.models.base.location_scale import DistributionOf, Recursion
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.distributions.distribution import Distribution
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.models.garch.garch import SymmetricGarch
from volsim.models.garch.lagged import BETA, OMEGA
from volsim.numerics.arrays import Cube, Integers, Matrix
from volsim.numerics.jit import as_duals, kernel

_FFT_BLOCK = 1024  # a transform is quick if its length is a multiple of this


class Figarch(SymmetricGarch):
    """FIGARCH (Baillie, Bollerslev and Mikkelsen, 1996): shocks to volatility fade hyperbolically.

        sigma[t]^2 = omega / (1 - beta) + sum_i lambda_i e[t-i]^2
        1 - lambda(L) = (1 - phi L) (1 - L)^d / (1 - beta L)

    L is the lag operator, and `d` is the order of fractional integration. The sum stops at
    `truncation` lags. The untruncated process has an infinite variance, so the long-run properties
    in a fit are those of the truncated one.
    """

    name: Literal["figarch"] = "figarch"
    truncation: int = Field(1000, ge=10, le=2500, description="The number of lags that are summed.")

    captures = frozenset({"fat tails", "clustering", "long memory"})
    starting_values = (
        {"phi": 0.15, "d": 0.45, "beta": 0.5},
        {"phi": 0.3, "d": 0.25, "beta": 0.45},
        {"phi": 0.05, "d": 0.8, "beta": 0.8},
    )

    def volatility_parameters(self) -> Sequence[Parameter]:
        return [
            OMEGA,
            Parameter("phi", search=(0, 0.5), at_least=0),
            Parameter("d", search=(0, 1), at_least=0, at_most=1),
            replace(BETA, search=(0, 0.999), below=1),
        ]

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        """Return conditions that keep every lambda from being negative."""
        return [
            Constraint("phi <= (1 - d) / 2", lambda v: (1 - v["d"]) / 2 - v["phi"]),
            Constraint("beta <= d + phi", lambda v: v["d"] + v["phi"] - v["beta"]),
        ]

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return float(self.lag_table(values).sum())

    def volatility_starts(self, variance: float) -> Sequence[Values]:
        starts = super().volatility_starts(variance)
        return [{**start, "omega": start["omega"] * (1 - start["beta"])} for start in starts]

    @property
    def state_size(self) -> int:
        return self.truncation

    def coefficients(self, point: DualParameters) -> Matrix:
        """Return the coefficients of the ARCH model whose alphas are the lambdas."""
        coefficients = np.zeros((2 + 3 * self.truncation, DUAL))
        parameters = point.duals(("omega", "phi", "d", "beta"))
        _fill_arch_form(parameters, coefficients[:1], coefficients[2:].reshape(-1, 3, DUAL))
        return coefficients

    def recursion(self, series: Series, state: State | None) -> Recursion:
        """Sum the lags by one convolution, unless the residuals depend on the variance."""
        day_by_day = super().recursion(series, state)
        if state is not None or self.in_mean:
            return day_by_day

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            coefficients, lags = self.coefficients(point), self.truncation
            intercept, lambdas = coefficients[0], coefficients[2::3]
            presample = np.zeros((lags + self.ar, DUAL))
            residuals = means  # they are turned into the means below
            self.volatility_recursion.start(
                point.duals(self.mean_names), 0, coefficients, series.changes, presample, residuals
            )
            # The rules for the square and the root of a dual are applied by hand.
            squares = 2 * residuals[:, :1] * residuals
            squares[:, 0] /= 2
            variances = intercept + _convolved(lambdas, squares)
            variances[:lags] += presample[: min(lags, len(series))]
            variances[0] -= intercept  # which `presample` holds already
            with np.errstate(invalid="ignore"):
                root = np.sqrt(variances[:, 0])
            np.divide(variances, 2 * root[:, None], out=volatilities)
            volatilities[:, 0] = root
            means *= -1
            means[:, 0] += series.changes
            return lambda: day_by_day(point, means, volatilities)()

        return fill

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        return super().properties(estimate, factor) | {"half_life": None}


@kernel
def _fill_arch_form(parameters: Matrix, intercept: Matrix, lags: Cube) -> None:
    """Fill in the intercept and each lag's alpha from omega, phi, d and beta, all as duals."""
    duals = as_duals(parameters)
    omega, phi, d, beta = duals[0], duals[1], duals[2], duals[3]
    as_duals(intercept)[0] = omega / (1.0 - beta)
    fractional, weight = d, d + phi - beta  # the first terms of 1 - (1 - L)^d and of lambda(L)
    for i in range(1, len(lags) + 1):
        as_duals(lags)[i - 1, 0] = weight
        following = fractional * (i - d) / (i + 1)
        fractional, weight = following, beta * weight + following - phi * fractional


def _convolved(weights: Matrix, x: Matrix) -> Matrix:
    """Return sum_i weights[i - 1] x[t - i] for duals, skipping the derivatives that are zero."""
    length = _FFT_BLOCK * math.ceil((len(x) + len(weights)) / _FFT_BLOCK)
    weight_columns, x_columns = _used_columns(weights), _used_columns(x)
    left, right = (
        np.fft.rfft(weights.T[weight_columns], length),
        np.fft.rfft(x.T[x_columns], length),
    )
    spectra = np.zeros((DUAL, left.shape[1]), complex)
    spectra[weight_columns] = left * right[0]
    spectra[x_columns[1:]] += left[0] * right[1:]  # the product rule's second term
    sums, columns = np.zeros_like(x), np.union1d(weight_columns, x_columns)
    sums[1:, columns] = np.fft.irfft(spectra[columns], length)[:, : len(x) - 1].T
    return sums


def _used_columns(duals: Matrix) -> Integers:
    """Return the column of the values, and those of the derivatives that are not all zero."""
    return np.flatnonzero((np.abs(duals).sum(axis=0) > 0) | (np.arange(DUAL) == 0))
