"""The magnitudes x = log |r - mu|, whose moments are those of omega.

    Cov(x[t], x[t+k]) = Cov(omega[t], omega[t+k])
    E[x] - log sigma = E[log |z|] - Var(omega)
    Cov(sign(r[t] - mu), x[t+k]) = sqrt(2 / pi) Cov(z[t], omega[t+k])

With substeps, omega is its mean over a step, and these hold to first order in lambda^2.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.core.errors import InputError
from volsim.models.multifractal.mrw.cascade import Cascade, forward_sums
from volsim.models.multifractal.mrw.filtering import resized
from volsim.numerics.arrays import Flags, Matrix, Vector

_MEAN_LOG_NORMAL = -(np.euler_gamma + math.log(2)) / 2
_VARIANCE_LOG_NORMAL = math.pi**2 / 8
_MAX_LAG, _REGRESSION_LAGS, _LEVERAGE_LAGS = 512, 100, 16
_DAYS_PER_LAG = 4
_MIN_NONZERO = 50


@dataclass(frozen=True)
class Magnitudes:
    """The log absolute residuals x of a series. A day without a change counts as missing."""

    residuals: Vector
    nonzero: Flags
    mean: float
    """The mean of x over the days that are not missing."""
    centred: Vector
    """x less its mean, or zero on a missing day."""

    @classmethod
    def of(cls, changes: Vector, mu: float) -> "Magnitudes":
        """Return the magnitudes of the changes around mu, or refuse if too few are not zero."""
        nonzero = (changes != 0) & (changes != mu)
        if nonzero.sum() < _MIN_NONZERO:
            raise InputError(
                f"only {nonzero.sum()} changes are not zero, where their logarithms' moments need "
                f"{_MIN_NONZERO}; use more data or longer steps"
            )
        logs, centred = np.log(abs(changes - mu)[nonzero]), np.zeros(len(changes))
        centred[nonzero] = logs - logs.mean()
        return cls(changes - mu, nonzero, float(logs.mean()), centred)

    def covariance_contributions(self, earlier: Vector, weights: Matrix) -> Matrix:
        """Return each day's contribution to weighted sums of Cov(earlier[t], x[t+k]), from k = 1.

        The result has a row for each row of `weights`.
        """
        present = self.nonzero.astype(float)
        pairs = np.maximum(forward_sums(present, present)[1 : 1 + weights.shape[1]].round(), 1)
        sums = [forward_sums(self.centred, np.append(0, row / pairs)) for row in weights]
        return np.asarray(earlier * np.array(sums))

    def variance_contributions(self) -> Vector:
        """Return each day's contribution to log sigma - E[x] + E[log |z|], which is Var(omega)."""
        squares = self.residuals**2 * self.nonzero
        variance = squares.sum() / self.nonzero.sum()
        whole = math.log(variance) / 2 - self.mean + _MEAN_LOG_NORMAL
        contributions = (whole + (squares / variance - 1) / 2 - self.centred) * self.nonzero
        return np.asarray(contributions / self.nonzero.sum())


@dataclass(frozen=True)
class MomentConditions:
    """The moments that are matched. Each row of weights, over lags from one, makes a moment."""

    magnitude_weights: Matrix
    sign_weights: Matrix
    days: int
    regression: bool

    @classmethod
    def of(cls, days: int, regression: bool, leverage: bool) -> "MomentConditions":
        """Return the conditions for a sample of this many days.

        A regression matches its two normal equations. GMM matches the mean autocovariance in bands
        of lags, and the variance of omega.
        """
        signs = _bands(_LEVERAGE_LAGS)[: None if leverage else 0]
        if not regression:
            return cls(_bands(min(_MAX_LAG, days // _DAYS_PER_LAG)), signs, days, regression)
        logs = np.log(np.arange(1, min(_REGRESSION_LAGS, days // _DAYS_PER_LAG) + 1))
        return cls(np.array([np.ones(len(logs)), logs]) / len(logs), signs, days, regression)

    def contributions(self, sample: Magnitudes) -> Matrix:
        """Return each day's contribution to each moment. A row sums to one sample moment."""
        rows = [*sample.covariance_contributions(sample.centred, self.magnitude_weights)]
        if len(self.sign_weights):
            signs = np.sign(sample.residuals) * sample.nonzero
            rows += [*sample.covariance_contributions(signs, self.sign_weights)]
        return np.array(rows if self.regression else [*rows, sample.variance_contributions()])

    def expected(self, cascade: Cascade) -> Vector:
        """Return the moments that the model implies."""
        covariance = cascade.step_covariance
        moments = [
            *self.magnitude_weights @ resized(covariance[1:], self.magnitude_weights.shape[1])
        ]
        if len(self.sign_weights):
            response = resized(cascade.shock_loading.mean(axis=1), _LEVERAGE_LAGS)
            moments += [*math.sqrt(2 / math.pi) * cascade.rho * self.sign_weights @ response]
        return np.array(moments if self.regression else [*moments, covariance[0]])

    def covariance(self, cascade: Cascade) -> Matrix:
        """Return the covariance of the sample moments under the model, by Bartlett's formula.

        It ignores leverage. Centring takes out frequency zero. The terms of the variance moment
        follow from Cov(log |z|, z^2) = 1.
        """
        days, covariance = self.days, resized(cascade.step_covariance, self.days)
        omega = _spectrum(covariance)
        spectrum, with_squares = omega[1:] + _VARIANCE_LOG_NORMAL, 2 * omega[1:] + 1
        magnitudes, signs = (
            scipy.fft.fft(np.pad(weights, ((0, 0), (1, 0))), days)[:, 1:]
            for weights in (self.magnitude_weights, self.sign_weights)
        )
        matrix: Matrix = scipy.linalg.block_diag(
            2 * np.einsum("if,jf->ij", magnitudes.real * spectrum**2, magnitudes.real),
            np.einsum("if,jf->ij", signs * spectrum, signs.conj()).real,
        )
        if not self.regression:
            matrix = np.pad(matrix, (0, 1))
            shared = (magnitudes.real * with_squares**2).sum(axis=1) / 2
            matrix[-1, : len(magnitudes)] = matrix[: len(magnitudes), -1] = shared
            long_run_variance = (
                days * sigma_variance(cascade, days) - omega[0] - 1 + _VARIANCE_LOG_NORMAL
            )
            matrix[-1, -1] = days * long_run_variance - 2 * omega[0] ** 2
        return matrix / days**2


def sigma_variance(cascade: Cascade, days: int) -> float:
    """Return the variance of the sample's sigma over the true one, to first order."""
    square_products = np.exp(4 * resized(cascade.step_covariance, days))
    square_products[0] *= 3
    return float(_spectrum(square_products - 1)[0] / (4 * days))


def _spectrum(covariance: Vector) -> Vector:
    """Return the expected periodogram of a sample as long as this list of autocovariances."""
    tapered = covariance * (1 - np.arange(len(covariance)) / len(covariance))
    return np.asarray(2 * scipy.fft.fft(tapered).real - covariance[0])


def _bands(longest: int) -> Matrix:
    """Return rows of weights that average over the lags 1, 2, 3 to 4, 5 to 8 and so on."""
    band = np.ceil(np.log2(np.arange(1, 2 ** int(math.log2(longest)) + 1)))
    members = np.arange(band[-1] + 1)[:, None] == band
    return np.asarray(members / members.sum(axis=1, keepdims=True))
