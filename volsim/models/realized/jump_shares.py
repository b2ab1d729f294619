"""The jumps' share of a day's realized variance, resampled from history."""

from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Estimate
from volsim.models.base.state import stored_array
from volsim.numerics.arrays import Cube, Vector

_QUANTILES = 200
_PROBABILITIES = (np.arange(_QUANTILES) + 0.5) / _QUANTILES


@dataclass(frozen=True)
class JumpShares:
    """The empirical distribution of the share, with a Gaussian copula to the day's error in log RV."""

    quantiles: Vector
    """The shares at the midpoints of equally likely cells."""
    correlation: float
    """The copula's correlation. It is needed because a jump is itself a surprise in RV."""

    @staticmethod
    def fit(shares: Vector, rv_errors: Vector) -> dict[str, list[float]]:
        """Return the arrays that a fit file stores, given each day's share and its error in log RV.

        Tied shares, such as the many zeros, take the mean of their normal scores.
        """
        _, tie_group, counts = np.unique(shares, return_inverse=True, return_counts=True)
        edges = scipy.special.ndtri(np.append(0, counts.cumsum()) / len(shares))
        # The mean of a normal between two edges is the fall in its density over the mass between.
        unscaled_means = -np.diff(np.exp(-(edges**2) / 2)) * len(shares) / counts
        scores = unscaled_means[tie_group] / np.sqrt(2 * np.pi)
        slope = scores @ rv_errors / (scores @ scores) / rv_errors.std() if len(counts) > 1 else 0.0
        return {
            "jump_shares": np.quantile(shares, _PROBABILITIES).tolist(),
            "jump_correlation": [float(np.clip(slope, -1, 1))],
        }

    @classmethod
    def restored(cls, estimate: Estimate) -> "JumpShares":
        """Return the distribution that an estimate stores, or raise ValueError."""
        quantiles = stored_array(estimate.arrays, "jump_shares", _QUANTILES)
        correlation = float(stored_array(estimate.arrays, "jump_correlation", 1)[0])
        if quantiles.min() < 0 or quantiles.max() >= 1 or abs(correlation) > 1:
            raise ValueError("jump_shares must lie from 0 up to 1, and jump_correlation within 1")
        return cls(quantiles, correlation)

    def draw(self, rv_errors: Cube, independent: Cube) -> Cube:
        """Return simulated shares, given the standardised errors in log RV and further normals."""
        normals = self.correlation * rv_errors + (1 - self.correlation**2) ** 0.5 * independent
        cells = (scipy.special.ndtr(normals) * _QUANTILES).astype(np.intp)
        return np.asarray(self.quantiles.take(cells, mode="clip"))
