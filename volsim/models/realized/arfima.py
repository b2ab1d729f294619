"""The fractionally integrated model (ARFIMA) of the realized variance."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.lags import fractional_weights, least_squares
from volsim.models.realized.regression import LagWeights, RealizedRegression, RegressionFit
from volsim.numerics.arrays import Vector

_MEAN = Parameter("mean", search=(-math.inf, math.inf))
_D = Parameter("d", search=(0, 0.99), start=0.4, at_least=0, below=1)
_AR = Parameter("ar", search=(-0.99, 0.99), above=-1, below=1)
_MA = Parameter("ma", search=(-0.99, 0.99), start=-0.1, above=-1, below=1)
_TOLERANCE = 1e-12  # for each of the least-squares solver's stopping rules
_DECAY_SPANS = 20  # a shock has died out after this many times `truncation` days


class Arfima(RealizedRegression):
    """ARFIMA (Granger and Joyeux, 1980): shocks to the realized variance fade hyperbolically.

        (1 - ar L) (1 - L)^d (x[t] - mean) = (1 + ma L) (x[t] - m[t])
        sigma[t]^2 = scale M[t],    where M is the RV at which x equals its forecast m
        RV[t] = M[t] exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    L is the lag operator. The first equation is truncated at `truncation` lags and fitted by least
    squares (Beran, 1995), which allows `d` to exceed one half. `mean` is the sample mean of x. The
    other symbols and equations are as in `har`.
    """

    name: Literal["arfima"] = "arfima"
    p: int = Field(
        1, ge=0, le=1, description="The autoregressive order: 1 adds the parameter `ar`."
    )
    q: int = Field(
        0, ge=0, le=1, description="The moving-average order: 1 adds the parameter `ma`."
    )
    truncation: int = Field(
        1000,
        ge=10,
        le=2500,
        description="The lag at which the autoregression is cut off.",
    )

    def regression_parameters(self) -> Sequence[Parameter]:
        parameters = [_MEAN, _D]
        if self.p:
            parameters.append(_AR)
        if self.q:
            parameters.append(_MA)
        return parameters

    def _weights(self, values: Values) -> Vector:
        ar, ma = values.get("ar", 0.0), values.get("ma", 0.0)
        return fractional_weights(values["d"], ar, ma, self.truncation)

    def fit_regression(self, series: Series) -> RegressionFit:
        x = self.x_and_continuous_part(series)[0]
        known = {"mean": float(x.mean()), **self.fixed}
        free = [p for p in self.regression_parameters() if p.name not in known]
        names, centred = [p.name for p in free], (x - known["mean"]) / x.std()

        def lag_polynomial(point: Vector) -> Vector:
            return np.append(1, -self._weights({**dict(zip(names, point, strict=True)), **known}))

        def residuals(point: Vector) -> Vector:
            return np.asarray(scipy.signal.fftconvolve(centred, lag_polynomial(point))[: len(x)])

        point, covariance = np.array([p.start for p in free]), np.zeros((len(free), len(free)))
        converged, on_bound = True, []
        if free:
            bounds = [p.search[0] for p in free], [p.search[1] for p in free]
            solution = scipy.optimize.least_squares(
                residuals, point, "3-point", bounds, "dogbox", _TOLERANCE, _TOLERANCE, _TOLERANCE
            )
            point, converged, inside = solution.x, solution.success, solution.active_mask == 0
            jacobian = np.asarray(solution.jac)[:, inside]
            covariance[np.ix_(inside, inside)] = least_squares(jacobian, solution.fun)[1]
            on_bound = np.compress(~inside, names).tolist()
        values = dict(zip(names, point.tolist(), strict=True))
        if "mean" not in self.fixed:
            mean_variance = (
                x.var() * residuals(point).var() * _variance_of_mean(lag_polynomial(point), len(x))
            )
            values, covariance = {"mean": known["mean"], **values}, np.pad(covariance, (1, 0))
            covariance[0, 0] = mean_variance
        return RegressionFit(values, covariance, converged, on_bound)

    def lag_weights(self, values: Values) -> LagWeights:
        weights, mean = self._weights(values), values["mean"]
        return LagWeights(
            mean * (1 - weights.sum()), np.column_stack([weights, 0 * weights]), presample=mean
        )


def _variance_of_mean(lag_polynomial: Vector, days: int) -> float:
    """Return the variance of the mean over `days` of an autoregression with unit-variance shocks."""
    impulse = np.eye(1, days + _DECAY_SPANS * len(lag_polynomial))[0]
    sums = scipy.signal.lfilter([1], lag_polynomial, impulse).cumsum()
    return float(np.square(sums - np.append(np.zeros(days), sums[:-days])).sum()) / days**2
