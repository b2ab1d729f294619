"""How a volatility answers its own shocks, and what that does to the correlation of two factors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class VolatilityResponse:
    """A volatility sigma that is a constant plus components x, each of which moves as follows.

    x[t+1] = decay x[t] + sigma[t] (size (|z[t]| - E|z|) + sign z[t])
    """

    decay: Vector
    size: Vector
    sign: Vector
    mean_abs: float
    """E|z|."""

    def sample_error(self, steps: int) -> float:
        """Return the relative standard error of the mean absolute change over so many steps.

        It is approximate, since it takes the components' sums to move together and sigma as steady.
        """
        decay = self.decay
        # The standard deviation of the sum of an AR(1) over the steps, per root of a step.
        pairs = (1 + decay) / (1 - decay) - 2 * decay * (1 - decay**steps) / (
            steps * (1 - decay) ** 2
        )
        reach = np.sqrt(pairs.clip(1, steps) / (1 - decay**2))
        by_size, by_sign = 1 / self.mean_abs + reach @ self.size, reach @ self.sign
        return float(np.sqrt((by_size**2 * (1 - self.mean_abs**2) + by_sign**2) / steps))


def covariance_shares(responses: Sequence[VolatilityResponse], correlation: Matrix) -> Matrix:
    """Return Cov(sigma_i, sigma_j) / E[sigma_i sigma_j] in the long run, for elliptical shocks.

    A share of one or more means that the moment does not exist.
    """
    decay, size, sign, mean_abs = (
        np.array([getattr(response, name) for response in responses])
        for name in ("decay", "size", "sign", "mean_abs")
    )
    rho = correlation.clip(-1, 1)
    abs_product = 2 / np.pi * (np.sqrt(1 - rho**2) + rho * np.arcsin(rho))  # E|z_i z_j|
    memory = 1 / (1 - np.einsum("ip,jq->ipjq", decay, decay))
    by_size, by_sign = (np.einsum("ip,ipjq,jq->ij", w, memory, w) for w in (size, sign))
    return np.asarray(by_size * (abs_product - np.outer(mean_abs, mean_abs)) + by_sign * rho)


def correlation_of_changes(responses: Sequence[VolatilityResponse], correlation: Matrix) -> Matrix:
    """Return the long-run correlation of the changes, given that of the shocks.

    It is the smaller of the two, because each volatility also answers the part of its shocks that
    the other factor does not share.
    """
    shares = covariance_shares(responses, correlation)
    steady = np.sqrt(1 - shares.diagonal())
    return np.asarray(correlation * np.outer(steady, steady) / (1 - shares))
