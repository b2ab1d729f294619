"""The standard normal distribution."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.models.distributions.density import Constants, Density
from volsim.models.distributions.distribution import Distribution, table_from_tails
from volsim.numerics.arrays import Floats, Hypercube
from volsim.numerics.jit import Number, Numbers, inline
from volsim.numerics.special import LOG_TWO_PI
from volsim.numerics.streams import Draws
from volsim.numerics.tables import QuantileTable


@inline
def _constants(shape: Numbers) -> Constants:
    return (-0.5 * LOG_TWO_PI,)


@inline
def _log_density(constants: Constants, z: Number) -> Number:
    return constants[0] - 0.5 * z * z


@dataclass(frozen=True)
class Normal(Distribution):
    """The standard normal distribution."""

    density = Density(_constants, _log_density)

    def cdf(self, z: Floats) -> Floats:
        return np.asarray(scipy.special.ndtr(z))

    def quantile(self, p: Floats) -> Floats:
        return np.asarray(scipy.special.ndtri(p))

    def mean_abs(self) -> float:
        return math.sqrt(2 / math.pi)

    def normal_scores(self, z: Floats) -> Floats:
        return z


@functools.cache
def normal_table() -> QuantileTable:
    """Return the table that maps random draws to standard normals."""
    return table_from_tails(Normal())


def fill_with_normals(block: Hypercube, draws: Draws) -> None:
    """Fill each factor's block with independent standard normals from that factor's stream."""
    for factor, normals in enumerate(block):
        normal_table().apply(draws.for_factor(factor).tails(out=normals))
