"""Fractionally integrated GARCH."""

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
from volsim.models.garch.base import BETA, OMEGA
from volsim.models.garch.garch import Symmetric
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.jit import as_duals, kernel


class Figarch(Symmetric):
    """FIGARCH (Baillie, Bollerslev and Mikkelsen, 1996): shocks to volatility fade hyperbolically.

        sigma[t]^2 = omega / (1 - beta) + sum_i lambda_i e[t-i]^2
        1 - lambda(L) = (1 - phi L) (1 - L)^d / (1 - beta L)

    The sum stops at `truncation` lags. The untruncated process has no variance, so the long-run
    properties are those of the truncated one.
    """

    name: Literal["figarch"] = "figarch"
    truncation: int = Field(1000, ge=10, le=2500, description="How many lags are summed.")

    captures = frozenset({"fat tails", "clustering", "long memory"})
    starting_values = (
        {"phi": 0.15, "d": 0.45, "beta": 0.5},
        {"phi": 0.3, "d": 0.25, "beta": 0.45},
        {"phi": 0.05, "d": 0.8, "beta": 0.8},
    )

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [
            *self.mean_parameters(),
            OMEGA,
            Parameter("phi", search=(0, 0.5), at_least=0),
            Parameter("d", search=(0, 1), at_least=0, at_most=1),
            replace(BETA, search=(0, 0.999), below=1),
        ]

    def variance_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        """These keep every lambda from being negative."""
        return [
            Constraint("phi <= (1 - d) / 2", lambda v: (1 - v["d"]) / 2 - v["phi"]),
            Constraint("beta <= d + phi", lambda v: v["d"] + v["phi"] - v["beta"]),
        ]

    def persistence(self, values: Values, distribution: Distribution) -> float:
        return float(self.plain_coefficients(values)[1].sum())

    def starts(self, series: Series) -> Sequence[Values]:
        return [{**v, "omega": v["omega"] * (1 - v["beta"])} for v in super().starts(series)]

    def coefficients(self, point: DualParameters) -> tuple[Matrix, Cube]:
        scalars, lags = np.zeros((2, DUAL)), np.zeros((self.truncation, 3, DUAL))
        _expand(point.duals(("omega", "phi", "d", "beta")), scalars, lags)
        return scalars, lags

    def recursion(self, series: Series, state: State | None) -> Recursion:
        """When the residuals do not depend on the variance, the whole sum is one convolution."""
        day_by_day = super().recursion(series, state)
        if state is not None or self.in_mean:
            return day_by_day

        def fill(point: DualParameters, means: Matrix, volatilities: Matrix) -> Callable[[], State]:
            scalars, lags = self.coefficients(point)
            early = np.zeros((len(lags) + self.ar, DUAL))
            self.equation.start(
                point.duals(self.mean_names), 0, scalars, lags, series.changes, early, means
            )
            squares = 2 * means[:, :1] * means  # `start` left the residuals there
            squares[:, 0] /= 2
            variances = scalars[0] + _convolved(lags[:, 0], squares)
            variances[: len(lags)] += early[: min(len(lags), len(series))]
            variances[0] -= scalars[0]  # which `early` holds already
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
def _expand(parameters: Matrix, scalars: Matrix, lags: Cube) -> None:
    given = as_duals(parameters)
    omega, phi, d, beta = given[0], given[1], given[2], given[3]
    as_duals(scalars)[0] = omega / (1.0 - beta)
    fractional, weight = d, d + phi - beta  # the first terms of 1 - (1 - L)^d and of lambda(L)
    for i in range(1, len(lags) + 1):
        as_duals(lags)[i - 1, 0] = weight
        following = fractional * (i - d) / (i + 1)
        fractional, weight = following, beta * weight + following - phi * fractional


def _convolved(weights: Matrix, x: Matrix) -> Matrix:
    """sum_i weights[i - 1] x[t - i] for duals, skipping the derivatives that are zero."""
    size = 1024 * -(-(len(x) + len(weights)) // 1024)
    used = [
        np.flatnonzero((np.abs(a).sum(axis=0) > 0) | (np.arange(DUAL) == 0)) for a in (weights, x)
    ]
    left, right = (np.fft.rfft(a.T[own], size) for a, own in zip((weights, x), used, strict=True))
    spectra = np.zeros((DUAL, left.shape[1]), complex)
    spectra[used[0]] = left * right[0]
    spectra[used[1][1:]] += left[0] * right[1:]
    sums, either = np.zeros_like(x), np.union1d(*used)
    sums[1:, either] = np.fft.irfft(spectra[either], size)[:, : len(x) - 1].T
    return sums
