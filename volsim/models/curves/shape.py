"""The slope and the lowest yield of many curves, which may be history's dates or a horizon's paths."""

import math

import numpy as np

from volsim.core.records import Record
from volsim.models.curves.specification import CurveSpecification
from volsim.numerics.arrays import Matrix

_SLOPE_MATURITIES = 0.25, 10.0  # the customary term spread, in years


class CurveShape(Record):
    """Statistics of many curves, in the unit of their yields."""

    slope_mean: float
    slope_std: float
    lowest_slope: float
    inverted_share: float
    """The share of the curves whose slope is negative."""
    lowest_yield: float
    """The lowest yield of any tenor."""

    @classmethod
    def of_history(cls, yields: Matrix, curve: CurveSpecification) -> "CurveShape | None":
        """Measure yields by tenor and date. Returns None if the slope's two tenors share no date."""
        short, long = (yields[list(curve.maturities).index(name)] for name in slope_tenors(curve))
        if not (slopes := (long - short)[np.isfinite(long - short)]).size:
            return None
        return cls(
            slope_mean=slopes.mean(),
            slope_std=slopes.std(),
            lowest_slope=slopes.min(),
            inverted_share=np.mean(slopes < 0),
            lowest_yield=np.nanmin(yields),
        )


def slope_tenors(curve: CurveSpecification) -> tuple[str, str]:
    """Return the tenors nearest to 3 months and to 10 years, or the curve's ends if they coincide."""
    maturities = curve.maturities

    def nearest(years: float) -> str:
        return min(maturities, key=lambda name: abs(math.log(maturities[name] / years)))

    short, long = map(nearest, _SLOPE_MATURITIES)
    first, *_, last = maturities
    return (first, last) if short == long else (short, long)
