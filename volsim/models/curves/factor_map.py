"""The map between a curve's yields and the shocks that other models describe.

    y = floor + (x + sqrt(x^2 + width^2)) / 2        a soft floor under each yield y
    x = centre + loadings c                          the components c
    c[t] = c[t-1] - reversion c[t-1] + shock[t]

The components are the principal components of the tenors that have a whole history. A tenor that starts
late or has a gap adds one more: what the others leave unexplained of it, on the dates where it exists.
No component is dropped, so the map is exact, and every spread and butterfly keeps its risk.
"""

import functools
import math
from dataclasses import dataclass, fields

import numpy as np
import scipy

from volsim.core.errors import InputError
from volsim.data.history import FEWEST_CHANGES
from volsim.models.base.parameters import Arrays
from volsim.models.base.state import stored_array
from volsim.models.curves.specification import CurveSpecification
from volsim.numerics.arrays import Flags, Floats, Matrix, Vector
from volsim.numerics.jit import Number, inline, sqrt

# In percentage points. A yield's volatility is halved at half the width above the floor.
_WIDTH, _ROOM_BELOW = 1.0, 0.5
_CLOSEST = 1e-3  # how near to the floor a supposed yield is taken to come, in widths
_WHOLE = 0.98  # the share of the dates that a tenor needs to enter the principal components
_SINGULAR = 1e-12  # a component's share of the largest variance
# The speed of reversion times the length of the sample. Below this, a sample cannot tell it from zero.
_SLOWEST = 1.5


@inline
def floored(x: Number, floor: float, width: float) -> Number:
    """Return the yield that an unbounded value stands for."""
    return floor + 0.5 * (x + sqrt(x * x + width * width))


def unfloored(yields: Floats, floor: float, width: float) -> Floats:
    """Return the unbounded value behind each yield."""
    height = np.maximum(yields - floor, _CLOSEST * width)
    return np.asarray(height - width * width / (4 * height))


@dataclass(frozen=True)
class FactorMap:
    """A fitted map. Its arrays run over the tenors in order of maturity, and over the components."""

    floor: float
    width: float
    centre: Vector
    loadings: Matrix
    reversion: Vector
    """The share of each component's distance from its long-run value that a step closes."""
    whole: Vector
    """One for each tenor that enters the principal components, and zero for the others."""
    shock_sizes: Vector
    """The standard deviation of each component's shocks in history."""

    @classmethod
    def fit(cls, yields: Matrix, curve: CurveSpecification, periods_per_year: float) -> "FactorMap":
        """Fit the map to yields by tenor and date, with NaN where one is missing."""
        floor, width = curve.floor, _WIDTH * curve.percent
        if floor is None:
            floor = (
                min(0.0, np.nanmin(yields), *curve.long_run.values()) - _ROOM_BELOW * curve.percent
            )
        require_above(yields, floor)
        x = unfloored(yields, floor, width)
        counts = np.isfinite(x).sum(axis=1)
        whole = counts >= _WHOLE * counts.max()
        centre, loadings = _centre_and_loadings(x, whole, list(curve.maturities))
        ones = np.ones(len(x))
        unfitted = cls(float(floor), width, centre, loadings, ones, whole.astype(float), ones)
        components = [row[np.isfinite(row)] for row in unfitted.components(yields)]
        reversion = np.array(list(map(_reversion, components)))
        if curve.half_life:
            reversion[0] = 1 - 0.5 ** (1 / (curve.half_life * periods_per_year))
        sizes = [
            (np.diff(c) + k * c[:-1]).std() for c, k in zip(components, reversion, strict=True)
        ]
        return cls(
            float(floor), width, centre, loadings, reversion, unfitted.whole, np.array(sizes)
        )

    def to_arrays(self) -> Arrays:
        return {f.name: np.atleast_1d(getattr(self, f.name)).tolist() for f in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Arrays, tenors: int) -> "FactorMap":
        """Read the map from a fit. Raises ValueError if it is unsound."""
        floor, width = (float(stored_array(arrays, name, 1)[0]) for name in ("floor", "width"))
        centre, reversion, whole, sizes = (
            stored_array(arrays, name, tenors)
            for name in ("centre", "reversion", "whole", "shock_sizes")
        )
        loadings = stored_array(arrays, "loadings", tenors, tenors)
        if min(width, *reversion, *sizes) <= 0 or reversion.max() > 1:
            raise ValueError(
                "width, reversion and shock_sizes must be positive, and reversion at most 1"
            )
        if np.linalg.matrix_rank(loadings) < tenors:
            raise ValueError("loadings must be an invertible matrix")
        return cls(floor, width, centre, loadings, reversion, whole, sizes)

    @functools.cached_property
    def _inverse(self) -> Matrix:
        return np.asarray(np.linalg.inv(self.loadings))

    def components(self, yields: Floats) -> Floats:
        """Return the components of yields by tenor, with NaN for one that needs a missing tenor."""
        x = (unfloored(yields, self.floor, self.width).T - self.centre).T
        missing, whole = np.isnan(x), self.whole > 0
        components = self._inverse @ np.where(missing, 0.0, x)
        components[int(whole.sum()) :][missing[~whole]] = np.nan
        return np.where(missing[whole].any(axis=0), np.nan, components)

    def yields(self, components: Floats) -> Floats:
        """Return the yields by tenor, given the components."""
        x = ((self.loadings @ components).T + self.centre).T
        return np.asarray(floored(x, self.floor, self.width))

    def long_run(self, curve: CurveSpecification) -> Vector:
        """Return the components that paths revert to: zero, unless the config states yields."""
        usual = np.zeros(len(self.centre))
        if not curve.long_run:
            return usual
        maturities, historical = [*curve.maturities.values()], self.yields(usual)
        stated_at, stated = np.array(
            sorted((curve.maturity(k), y) for k, y in curve.long_run.items())
        ).T
        shifts = stated - np.interp(stated_at, maturities, historical)
        return self.components(historical + np.interp(maturities, stated_at, shifts))


def require_above(yields: Floats, floor: float) -> None:
    """Refuse yields that reach the floor."""
    if (lowest := np.nanmin(yields, initial=np.inf)) <= floor:
        raise InputError(
            f"a yield of {lowest:g} is not above the floor of {floor:g}; set the curve's `floor` lower, "
            "and calibrate again"
        )


def _centre_and_loadings(x: Matrix, whole: Flags, names: list[str]) -> tuple[Vector, Matrix]:
    """Return the principal axes of the whole tenors, and each other tenor's regression on them."""
    complete, count = np.isfinite(x[whole]).all(axis=0), int(whole.sum())
    centre, loadings = np.zeros(len(x)), np.zeros((len(x), len(x)))
    for row, name in zip(x, names, strict=True):
        if (dates := np.isfinite(row[complete]).sum()) <= max(FEWEST_CHANGES, 2 * count):
            raise InputError(
                f"{name} shares only {dates} dates with the other tenors; leave it out of the curve"
            )
    core = x[whole][:, complete]
    centre[whole] = core.mean(axis=1)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(core)))
    if variances[0] < _SINGULAR * variances[-1]:
        name = np.array(names)[whole][abs(axes[:, 0]).argmax()]
        raise InputError(f"{name} follows exactly from other tenors; leave it out of the curve")
    axes = axes[:, ::-1] * np.where(axes[-1, ::-1] < 0, -1, 1)  # each raises the longest tenor
    loadings[whole, :count] = axes
    scores = np.vstack([np.ones(core.shape[1]), axes.T @ (core - centre[whole, None])])
    for component, tenor in enumerate(np.flatnonzero(~whole), start=count):
        known = np.isfinite(values := x[tenor, complete])
        centre[tenor], *loadings[tenor, :count] = np.linalg.lstsq(scores.T[known], values[known])[0]
        loadings[tenor, component] = 1.0
    return centre, loadings


def _reversion(component: Vector) -> float:
    """Return the reversion under which a sample this long is expected to show the observed variance.

    Least squares reverts too fast, because a persistent series stays close to its own sample mean. For
    an Ornstein-Uhlenbeck process with speed k over a time T, the sample variance falls short of the true
    one by the share 2 (u - 1 + exp(-u)) / u^2, where u = k T.
    """
    steps, squared_step = len(component) - 1, float(np.mean(np.diff(component) ** 2))

    def excess_variance(u: float) -> float:
        variance = squared_step / (-2 * math.expm1(-u / steps))
        return variance * (1 - 2 * (u + math.expm1(-u)) / u**2) - float(component.var())

    fastest = 5.0 * steps
    if excess_variance(_SLOWEST) <= 0 or excess_variance(fastest) >= 0:
        speed = _SLOWEST if excess_variance(_SLOWEST) <= 0 else fastest
    else:
        speed = scipy.optimize.brentq(excess_variance, _SLOWEST, fastest)
    return -math.expm1(-speed / steps)
