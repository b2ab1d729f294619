"""The distributions of a day's change and of its realized variance, given its variance V."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np
import scipy

from volsim.data.history import RV, Series
from volsim.models.base.parameters import Parameter, Values
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.numerics.special import LOG_TWO_PI
from volsim.numerics.tables import Half, QuantileTable

LOG_VARIANCE = "log V"
Derivatives: TypeAlias = Iterator[tuple[str, Matrix]]
"""A log density's derivatives with respect to `LOG_VARIANCE`, `mu` and its own parameters."""

_MAX_NORMAL = 8.5  # no draw lies beyond it


@dataclass(frozen=True)
class SeriesByLevel:
    """A series under each level of the chains. Matrices have a row a level and a column a day."""

    series: Series
    mu: float
    log_levels: Vector
    log_leverage: Vector

    @functools.cached_property
    def log_variances(self) -> Matrix:
        """The logarithm of V."""
        return self.log_levels[:, None] + self.log_leverage

    @functools.cached_property
    def inverse_volatilities(self) -> Matrix:
        """The reciprocal of the square root of V."""
        return np.outer(np.exp(-self.log_levels / 2), np.exp(-self.log_leverage / 2))

    @functools.cached_property
    def shocks(self) -> Matrix:
        """The standardised residuals e."""
        return (self.series.changes - self.mu) * self.inverse_volatilities

    @functools.cached_property
    def excess(self) -> Matrix:
        """The squared standardised residuals less their mean, e^2 - 1."""
        return self.shocks**2 - 1

    @functools.cached_property
    def log_realized(self) -> Vector:
        """The logarithm of each day's realized variance."""
        return np.log(self.series.measures[RV])


class Emission(ABC):
    """The distribution of an observation, given the day's variance V."""

    parameters: ClassVar[tuple[Parameter, ...]] = ()

    @abstractmethod
    def log_density(self, values: Values, days: SeriesByLevel) -> Matrix:
        """Return the log density, with a row for each level and a column for each day."""

    @abstractmethod
    def derivatives(self, values: Values, days: SeriesByLevel) -> Derivatives:
        """Yield each derivative of the log density, with the name of its variable."""


class NormalEmission(Emission):
    """The distribution of a change, r = mu + sqrt(V) e with a standard normal e."""

    def log_density(self, values: Values, days: SeriesByLevel) -> Matrix:
        return -0.5 * (LOG_TWO_PI + 1 + days.log_variances + days.excess)

    def derivatives(self, values: Values, days: SeriesByLevel) -> Derivatives:
        yield LOG_VARIANCE, days.excess / 2
        yield "mu", days.shocks * days.inverse_volatilities


class RealizedEmission(Emission):
    """The distribution of the realized variance RV.

    log RV = xi + varphi log V + delta1 e + delta2 (e^2 - 1) + noise
    """

    def coefficients(self, values: Values) -> Vector:
        """Return xi, varphi, delta1 and delta2."""
        return np.array([0.0, 1.0, 0.0, 0.0])

    @abstractmethod
    def noise(self, values: Values, normals: Cube) -> Cube:
        """Return the noise as an increasing function of standard normals, which it leaves intact."""

    @abstractmethod
    def start(self, series: Series) -> Values:
        """Return starting values, for a V on the scale of the squared changes."""


class LogNormalEmission(RealizedEmission):
    """A realized variance whose log has normal noise with the standard deviation gamma."""

    parameters = (
        Parameter("xi", search=(-200, 200)),
        Parameter("varphi", search=(0, 5)),
        Parameter("delta1", search=(-5, 5)),
        Parameter("delta2", search=(-5, 5)),
        Parameter("gamma", search=(0.01, 10), above=0),
    )

    def coefficients(self, values: Values) -> Vector:
        return np.array([values[name] for name in ("xi", "varphi", "delta1", "delta2")])

    def _errors(self, values: Values, days: SeriesByLevel) -> Matrix:
        """Return the noise in units of its standard deviation."""
        xi, varphi, delta1, delta2 = self.coefficients(values).tolist()
        explained = varphi * days.log_variances + delta1 * days.shocks + delta2 * days.excess
        return np.asarray((days.log_realized - xi - explained) * (1 / values["gamma"]))

    def log_density(self, values: Values, days: SeriesByLevel) -> Matrix:
        constant = LOG_TWO_PI / 2 + math.log(values["gamma"]) + days.log_realized
        return -0.5 * self._errors(values, days) ** 2 - constant

    def derivatives(self, values: Values, days: SeriesByLevel) -> Derivatives:
        errors = self._errors(values, days)
        by_mean = errors * (1 / values["gamma"])
        by_shock = by_mean * (values["delta1"] + 2 * values["delta2"] * days.shocks)
        yield LOG_VARIANCE, by_mean * values["varphi"] - 0.5 * by_shock * days.shocks
        yield "mu", -by_shock * days.inverse_volatilities
        yield "xi", by_mean
        yield "varphi", by_mean * days.log_variances
        yield "delta1", by_mean * days.shocks
        yield "delta2", by_mean * days.excess
        yield "gamma", by_mean * errors - 1 / values["gamma"]

    def noise(self, values: Values, normals: Cube) -> Cube:
        return values["gamma"] * normals

    def start(self, series: Series) -> Values:
        xi = math.log(series.measures[RV].mean() / series.changes.var()) - 0.2
        return {"xi": xi, "varphi": 1.0, "delta1": -0.05, "delta2": 0.1, "gamma": 0.5}


@dataclass(frozen=True)
class GammaEmission(RealizedEmission):
    """A realized variance with the mean V, and a gamma or an inverse gamma distribution.

    RV / V is G / shape, where G is a standard gamma variable with the shape `shape`. If `inverse`
    is set, it is shape / G, and G has the shape `shape` + 1.
    """

    inverse: bool

    # Below a shape of 0.1, the lowest quantiles that are drawn underflow.
    parameters = (Parameter("shape", search=(0.1, 1000), at_least=0.1),)

    @property
    def _sign(self) -> int:
        return -1 if self.inverse else 1

    def _log_gammas(self, values: Values, days: SeriesByLevel) -> Matrix:
        """Return the log G that each day's realized variance implies at each level."""
        return math.log(values["shape"]) + self._sign * (days.log_realized - days.log_variances)

    def log_density(self, values: Values, days: SeriesByLevel) -> Matrix:
        logs = self._log_gammas(values, days)
        return _log_gamma_density(values["shape"] + self.inverse, logs) - days.log_realized

    def derivatives(self, values: Values, days: SeriesByLevel) -> Derivatives:
        order, logs = values["shape"] + self.inverse, self._log_gammas(values, days)
        by_log = order - np.exp(logs)
        yield LOG_VARIANCE, -self._sign * by_log
        yield "shape", by_log / values["shape"] + logs - scipy.special.digamma(order)

    def noise(self, values: Values, normals: Cube) -> Cube:
        logs = self._sign * normals
        _log_gamma_table(values["shape"] + self.inverse).apply(logs)
        return self._sign * (logs - math.log(values["shape"]))

    def start(self, series: Series) -> Values:
        return {"shape": 3.0}


def _log_gamma_density(order: float, logs: Matrix) -> Matrix:
    """Return the log density of log G, where G is a standard gamma variable with the shape `order`."""
    return np.asarray(order * logs - np.exp(logs) - math.lgamma(order))


@functools.lru_cache(maxsize=256)
def _log_gamma_table(order: float) -> QuantileTable:
    """Return the table that maps a standard normal to log G at the same quantile."""

    def half(magnitudes: Vector, quantiles: Vector, sign: int) -> Half:
        logs = np.log(quantiles)
        return logs, sign * np.exp(
            -(magnitudes**2 + LOG_TWO_PI) / 2 - _log_gamma_density(order, logs)
        )

    def sides(magnitudes: Vector) -> tuple[Half, Half]:
        tails = scipy.special.ndtr(-magnitudes)
        return (
            half(magnitudes, np.asarray(scipy.special.gammaincinv(order, tails), float), -1),
            half(magnitudes, np.asarray(scipy.special.gammainccinv(order, tails), float), 1),
        )

    return QuantileTable.of_variates(sides, _MAX_NORMAL)
