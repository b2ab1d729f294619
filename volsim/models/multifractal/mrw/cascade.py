"""The log-volatility omega of a multifractal random walk, as a moving average.

Its covariance ends at the integral time, so a moving average of that order has it exactly. Unlike
circulant embedding, that is causal: a path can start from a state and be extended step by step.

An array that looks ahead has a row for each coming step and a column for each substep.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Parameter, Values
from volsim.numerics.arrays import Cube, Floats, Matrix, Vector

# At one half the limit of ever finer substeps is degenerate.
LAMBDA2 = Parameter("lambda2", search=(1e-4, 0.25), above=0, below=0.5)
# The estimate of T is about log-normal. A state and a step's work both grow with T.
LOG_T = Parameter("log_T", search=(math.log(4), math.log(5000)), at_least=0, at_most=10)
RHO = Parameter("rho", search=(-0.95, 0.95), above=-1, below=1)

_FREQUENCIES_PER_LAG = 16  # enough for the cepstrum to die out before it wraps round


@dataclass(frozen=True)
class Cascade:
    """The Gaussian log-volatility omega, with intermittency lambda2 and integral time exp(log_t)."""

    lambda2: float
    log_t: float
    rho: float = 0.0
    substeps: int = 1

    @classmethod
    def of(cls, values: Values, substeps: int) -> "Cascade":
        """Return the cascade under a model's parameters."""
        return cls(values["lambda2"], values["log_T"], values.get("rho", 0.0), substeps)

    @property
    def steps(self) -> int:
        """The number of steps that an innovation can reach."""
        return math.ceil(math.exp(self.log_t)) + 1

    @functools.cached_property
    def covariance(self) -> Vector:
        """The autocovariance of omega, by lag in substeps."""
        top = self.log_t + math.log(self.substeps)
        lags = np.arange(1, self.steps * self.substeps)
        return np.asarray(self.lambda2 * np.append(top + 1, np.maximum(top - np.log(lags), 0)))

    @functools.cached_property
    def covariance_with_mean(self) -> Matrix:
        """The covariance of omega in each coming substep with its mean over the first step."""
        lags = np.arange(len(self.covariance))[:, None] - np.arange(self.substeps)
        return np.asarray(self.covariance[abs(lags)].mean(axis=1).reshape(self.steps, -1))

    @property
    def step_covariance(self) -> Vector:
        """The autocovariance of omega's means over whole steps, by lag in steps."""
        return np.asarray(self.covariance_with_mean.mean(axis=1))

    @property
    def step_variance(self) -> float:
        """The variance of a normal log-volatility that would give a step its true kurtosis."""
        lags = np.arange(self.substeps)[:, None] - np.arange(self.substeps)
        return math.log(np.exp(4 * self.covariance[abs(lags)]).mean()) / 4

    @functools.cached_property
    def loadings(self) -> Cube:
        """The effect on omega of each of a step's innovations, from that step on."""
        weights = math.sqrt(self.lambda2) * _unit_weights(self.log_t, self.substeps)
        delayed = [np.pad(weights, (j, 0))[: len(weights)] for j in range(self.substeps)]
        return np.reshape(delayed, (self.substeps, self.steps, self.substeps))

    @property
    def shock_loading(self) -> Matrix:
        """The effect on omega of the standardised sum of a step's innovations.

        That sum has the correlation rho with the previous step's shock.
        """
        return np.asarray(self.loadings.sum(axis=0) / math.sqrt(self.substeps))


@functools.lru_cache(maxsize=16)
def _unit_weights(log_t: float, substeps: int) -> Vector:
    """Return the moving average's weights for lambda2 = 1."""
    covariance = Cascade(1.0, log_t, substeps=substeps).covariance
    return causal_root(covariance, 1)


def causal_root(covariance: Vector, power: int) -> Vector:
    """Return the weights of the invertible moving average with this autocovariance.

    `power` is 1 for that filter, or -1 for its inverse, the whitening filter. By Kolmogorov's
    factorisation, the root's logarithm is the causal half of the log spectrum.
    """
    size = 2 * scipy.fft.next_fast_len(_FREQUENCIES_PER_LAG * len(covariance) // 2, real=True)
    cepstrum = scipy.fft.irfft(np.log(2 * scipy.fft.rfft(covariance, size).real - covariance[0]))
    cepstrum[0] /= 2
    transfer = np.exp(power * scipy.fft.rfft(cepstrum[: size // 2], size))
    return np.array(scipy.fft.irfft(transfer)[: len(covariance)])


def forward_sums(ahead: Floats, weights: Vector) -> Floats:
    """Return the array whose row t is the sum over k of weights[k] ahead[t + k]."""
    size = scipy.fft.next_fast_len(len(ahead) + len(weights), real=True)
    product = scipy.fft.rfft(ahead.T, size) * scipy.fft.rfft(weights, size).conj()
    return np.asarray(scipy.fft.irfft(product, size).T[: len(ahead)])
