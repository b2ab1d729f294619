"""The share of a day's realized variance that jumps make, resampled from history."""

from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.base.parameters import Estimate
from volsim.models.base.state import stored_array
from volsim.numerics.arrays import Cube, Vector

_QUANTILES = 200
_CHANCES = (np.arange(_QUANTILES) + 0.5) / _QUANTILES


@dataclass(frozen=True)
class JumpShares:
    quantiles: Vector
    correlation: float
    """Of the normal behind a share with the day's surprise in RV: a jump is such a surprise."""

    @staticmethod
    def learn(shares: Vector, surprises: Vector) -> dict[str, list[float]]:
        """Equal shares, as the many zeros are, take the mean of their normal scores."""
        _, which, counts = np.unique(shares, return_inverse=True, return_counts=True)
        edges = scipy.special.ndtri(np.append(0, counts.cumsum()) / len(shares))
        scores = (-np.diff(np.exp(-(edges**2) / 2)) * len(shares) / counts)[which] / np.sqrt(
            2 * np.pi
        )
        slope = scores @ surprises / (scores @ scores) / surprises.std() if len(counts) > 1 else 0.0
        return {
            "jump_shares": np.quantile(shares, _CHANCES).tolist(),
            "jump_correlation": [float(np.clip(slope, -1, 1))],
        }

    @classmethod
    def restored(cls, estimate: Estimate) -> "JumpShares":
        quantiles = stored_array(estimate.arrays, "jump_shares", _QUANTILES)
        correlation = float(stored_array(estimate.arrays, "jump_correlation", 1)[0])
        if quantiles.min() < 0 or quantiles.max() >= 1 or abs(correlation) > 1:
            raise ValueError("jump_shares must lie from 0 up to 1, and jump_correlation within 1")
        return cls(quantiles, correlation)

    def drawn(self, surprises: Cube, own: Cube) -> Cube:
        normals = self.correlation * surprises + (1 - self.correlation**2) ** 0.5 * own
        cells = (scipy.special.ndtr(normals) * _QUANTILES).astype(np.intp)
        return np.asarray(self.quantiles.take(cells, mode="clip"))
