"""Sample moments and autocorrelations, the same for history and for simulated paths."""

from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Floats, Matrix, Vector

MOMENTS = ("mean", "std", "skewness", "excess_kurtosis")
MOST_LAGS = 100
TRANSFORMS = {"returns": np.positive, "absolute": np.abs, "squared": np.square}


@dataclass(frozen=True)
class Samples:
    """The sizes, means and second to fourth central moments of one or more samples."""

    sizes: Vector
    mean: Vector
    second: Vector
    third: Vector
    fourth: Vector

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
    def joined(cls, parts: "list[Samples]") -> "Samples":
        """Concatenate several sets of samples, keeping each sample separate."""
        by_field = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*map(np.concatenate, by_field))

    def pooled(self) -> "Samples":
        """Return the moments of all the samples taken as one."""
        weights = self.sizes / self.sizes.sum()
        mean = (weights * self.mean).sum()
        d = self.mean - mean
        square = d * d  # products are many times faster than third and fourth powers
        second = self.second + square
        third = self.third + d * (3 * self.second + square)
        fourth = self.fourth + 4 * d * self.third + square * (6 * self.second + square)
        central = ((weights * moment).sum() for moment in (second, third, fourth))
        return Samples(*(np.array([x]) for x in (self.sizes.sum(), mean, *central)))

    def moments(self) -> Matrix:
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
