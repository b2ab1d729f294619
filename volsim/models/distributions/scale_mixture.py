"""A mixture of normals that share their mean."""

from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.predictive import Predictive
from volsim.numerics.arrays import Matrix, Vector
from volsim.numerics.jit import Number, Numbers, any_negative, exp, if_negative, inline, log, sqrt
from volsim.numerics.special import LOG_TWO_PI, normal_tail

_NEWTON_STEPS = 10  # enough for ten digits with volatilities a hundred times apart
_LAST_STEP = 1e-6  # relative; the error that it leaves is about its square


@inline
def mixture_log_density(weights: Numbers, variances: Numbers, e: Number) -> Number:
    """Return the log density at the residual e of a mixture of zero-mean normals."""
    widest = variances[0]  # its exponent is taken out, so that an outlier does not underflow
    for k in range(1, len(weights)):
        widest = if_negative(widest - variances[k], variances[k], widest)
    largest, total = -0.5 * e * e / widest, 0.0
    for k in range(len(weights)):
        total += weights[k] * exp(-0.5 * e * e / variances[k] - largest) / sqrt(variances[k])
    return log(total) + largest - 0.5 * LOG_TWO_PI


@inline
def mixture_quantile(weights: Numbers, variances: Numbers, score: Number) -> Number:
    """Return the value of a mixture of zero-mean normals whose normal score is `score`.

    Drawing a component instead would weaken the dependence of a factor's change on its copula. The
    log of the tail is convex in the value's square, so Newton's method converges from anywhere.
    """
    narrowest, mean_variance = variances[0], 0.0
    for k in range(len(weights)):
        narrowest = if_negative(variances[k] - narrowest, variances[k], narrowest)
        mean_variance += weights[k] * variances[k]
    magnitude = abs(score) + 1e-12
    target_tail = normal_tail(magnitude)[0]
    least_square = magnitude * magnitude * narrowest
    square = magnitude * magnitude * mean_variance
    active = 1.0  # zero in a lane that has converged, so that it does not depend on the other lanes
    for _ in range(_NEWTON_STEPS):
        tail = slope = 0.0
        for k in range(len(weights)):
            z = sqrt(square / variances[k])
            component_tail, density = normal_tail(z)
            tail, slope = tail + weights[k] * component_tail, slope + weights[k] * density * z
        step = 2.0 * log(tail / target_tail) * tail / slope * active
        square = square * (1.0 + step)
        square = if_negative(square - least_square, least_square, square)
        active = if_negative(abs(step) - _LAST_STEP, 0.0, 1.0)
        if not any_negative(-active):
            break
    return if_negative(score, -1.0, 1.0) * sqrt(square)


@dataclass(frozen=True)
class ScaleMixture(Predictive):
    """A predictive mixture of normals with constant weights, and a common mean on each day."""

    centre: Vector
    weights: Vector
    variances: Matrix
    """The variances, with a row for each component and a column for each day."""

    @property
    def mean(self) -> Vector:
        return self.centre

    @property
    def volatility(self) -> Vector:
        return np.sqrt(self.weights @ self.variances)

    def log_density(self, changes: Vector) -> Vector:
        return np.asarray(mixture_log_density(self.weights, self.variances, changes - self.centre))

    def cdf(self, changes: Vector) -> Vector:
        return np.asarray(scipy.special.ndtr(self.normal_scores(changes)))

    def normal_scores(self, changes: Vector) -> Vector:
        e = changes - self.centre
        tail = self.weights @ scipy.special.ndtr(-abs(e) / np.sqrt(self.variances))
        return np.asarray(-np.sign(e) * scipy.special.ndtri(np.maximum(tail, np.finfo(float).tiny)))

    def quantile(self, probability: float) -> Vector:
        score = scipy.special.ndtri(probability)
        return np.asarray(self.centre + mixture_quantile(self.weights, self.variances, score))
