"""Sample moments and autocorrelations, the same for history and for simulated paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from volsim.numerics.arrays import Floats, Matrix

MOMENTS = ("mean", "std", "skewness", "excess_kurtosis")
MOST_LAGS = 100
TRANSFORMS = {"returns": np.positive, "absolute": np.abs, "squared": np.square}


@dataclass(frozen=True)
class Samples:
    """The sizes, means and second to fourth central moments of samples, which lie along the last axis."""

    sizes: Floats
    mean: Floats
    second: Floats
    third: Floats
    fourth: Floats

    def __getitem__(self, index: Any) -> "Samples":
        return Samples(*(field[index] for field in vars(self).values()))

    @classmethod
    def of(cls, rows: Matrix) -> "Samples":
        """Compute the moments of each row."""
        size = rows.shape[1]
        mean = rows.mean(axis=1)
        centred = rows - mean[:, None]
        squared = centred * centred
        pairs = (centred, centred), (squared, centred), (squared, squared)
        second, third, fourth = (np.einsum("ij,ij->i", *pair) / size for pair in pairs)
        return cls(np.full(len(rows), float(size)), mean, second, third, fourth)

    @classmethod
    def of_weighted(cls, values: Floats, weights: Floats) -> "Samples":
        """Take the weighted values along the last axis as one sample, whose size is their weight.

        Only its mean and variance are computed, and the higher moments are left at zero.
        """
        size = weights.sum(axis=-1, keepdims=True, dtype=float)
        shares = weights / np.where(size, size, 1)
        mean = np.vecdot(shares, values)[..., None]
        centred = values - mean
        second = np.vecdot(shares * centred, centred)[..., None]
        return cls(size, mean, second, *np.zeros((2, *size.shape)))

    @classmethod
    def joined(cls, parts: "list[Samples]") -> "Samples":
        """Concatenate several sets of samples, keeping each sample separate."""
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(field, axis=-1) for field in by_field))

    def pooled(self) -> "Samples":
        """Return the moments of all the samples taken as one. Those of an empty one are zero."""
        size = self.sizes.sum(axis=-1, keepdims=True, dtype=float)
        weights = self.sizes / np.where(size, size, 1)
        mean = (weights * self.mean).sum(axis=-1, keepdims=True)
        d = self.mean - mean
        square = d * d  # products are many times faster than third and fourth powers
        second = self.second + square
        third = self.third + d * (3 * self.second + square)
        fourth = self.fourth + 4 * d * self.third + square * (6 * self.second + square)
        central = ((weights * x).sum(axis=-1, keepdims=True) for x in (second, third, fourth))
        return Samples(size, mean, *central)

    def moments(self) -> Floats:
        """Return a row for each of `MOMENTS`, without small-sample corrections."""
        with np.errstate(invalid="ignore", divide="ignore"):
            std = np.sqrt(self.second)
            return np.array([self.mean, std, self.third / std**3, self.fourth / std**4 - 3])


def lagged_products(centred: Floats, lags: int) -> Floats:
    """Return the sums of x[t] x[t + k] along the last axis, for k from 0 to `lags`."""
    padded = 1 << (centred.shape[-1] + lags - 1).bit_length()
    spectrum = np.fft.rfft(centred, padded)
    return np.fft.irfft(spectrum.real**2 + spectrum.imag**2, padded)[..., : lags + 1]


def autocorrelation(x: Floats, lags: int) -> Floats:
    """Return the sample ACF along the last axis at lags 1 to `lags`. A constant's is zero."""
    products = lagged_products(x - x.mean(axis=-1, keepdims=True), lags)
    return products[..., 1:] / np.maximum(products[..., :1], np.finfo(float).tiny)
