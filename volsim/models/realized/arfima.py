"""Fractional integration of the realized variance."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy
from pydantic import Field

from volsim.data.history import Series
from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.lags import fractional_weights, least_squares
from volsim.models.realized.regression import Lags, Regressed, Regression
from volsim.numerics.arrays import Vector

_MEAN = Parameter("mean", search=(-math.inf, math.inf))
_D = Parameter("d", search=(0, 0.99), start=0.4, at_least=0, below=1)
_AR = Parameter("ar", search=(-0.99, 0.99), above=-1, below=1)
_MA = Parameter("ma", search=(-0.99, 0.99), start=-0.1, above=-1, below=1)
_PRECISION = 1e-12
_MEMORY_SPANS = 20  # of the truncation, after which a shock has faded


class Arfima(Regression):
    """ARFIMA (Granger and Joyeux, 1980) in the realized variance, whose memory fades hyperbolically.

        (1 - ar L) (1 - L)^d (x[t] - mean) = (1 + ma L) (x[t] - m[t])
        sigma[t]^2 = scale M[t],    where M is the RV at which x equals its forecast m
        RV[t] = M[t] exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    The first equation, cut off at `truncation` lags, is fitted by least squares (Beran, 1995), so d may
    exceed a half. `mean` is the sample's. The rest is as in `har`.
    """

    name: Literal["arfima"] = "arfima"
    p: int = Field(1, ge=0, le=1, description="Whether there is an `ar`.")
    q: int = Field(0, ge=0, le=1, description="Whether there is an `ma`.")
    truncation: int = Field(1000, ge=10, le=2500, description="How many lags are summed.")

    def regression_parameters(self) -> Sequence[Parameter]:
        return [_MEAN, _D, *[_AR] * self.p, *[_MA] * self.q]

    def _weights(self, values: Values) -> Vector:
        ar, ma = values.get("ar", 0.0), values.get("ma", 0.0)
        return fractional_weights(values["d"], ar, ma, self.truncation)

    def regressed(self, series: Series) -> Regressed:
        x = self.parts(series)[0]
        held = {"mean": float(x.mean()), **self.fixed}
        free = [p for p in self.regression_parameters() if p.name not in held]
        names, centred = [p.name for p in free], (x - held["mean"]) / x.std()

        def taps(point: Vector) -> Vector:
            return np.append(1, -self._weights({**dict(zip(names, point, strict=True)), **held}))

        def residuals(point: Vector) -> Vector:
            return np.asarray(scipy.signal.fftconvolve(centred, taps(point))[: len(x)])

        point, covariance = np.array([p.start for p in free]), np.zeros((len(free), len(free)))
        converged, on_bound = True, []
        if free:
            ends = [p.search[0] for p in free], [p.search[1] for p in free]
            found = scipy.optimize.least_squares(
                residuals, point, "3-point", ends, "dogbox", _PRECISION, _PRECISION, _PRECISION
            )
            point, converged, inside = found.x, found.success, found.active_mask == 0
            covariance[np.ix_(inside, inside)] = least_squares(
                np.asarray(found.jac)[:, inside], found.fun
            )[1]
            on_bound = np.compress(~inside, names).tolist()
        values = dict(zip(names, point.tolist(), strict=True))
        if "mean" not in self.fixed:
            spread = x.var() * residuals(point).var() * _variance_of_mean(taps(point), len(x))
            values, covariance = {"mean": held["mean"], **values}, np.pad(covariance, (1, 0))
            covariance[0, 0] = spread
        return Regressed(values, covariance, converged, on_bound)

    def lags(self, values: Values) -> Lags:
        weights, mean = self._weights(values), values["mean"]
        return Lags(
            mean * (1 - weights.sum()), np.column_stack([weights, 0 * weights]), before=mean
        )


def _variance_of_mean(taps: Vector, days: int) -> float:
    """Over that many days of an autoregression with shocks of unit variance."""
    impulse = np.eye(1, days + _MEMORY_SPANS * len(taps))[0]
    sums = scipy.signal.lfilter([1], taps, impulse).cumsum()
    return float(np.square(sums - np.append(np.zeros(days), sums[:-days])).sum()) / days**2
