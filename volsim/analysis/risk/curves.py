"""Each simulated yield curve as a whole: its fan over maturity, and its shape beside history's."""

from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np

from volsim.analysis.risk.cumulative import RunningMoments
from volsim.analysis.risk.percentiles import Quantile
from volsim.analysis.risk.weights import Weights, total, weighted
from volsim.calibration.fit import Fit
from volsim.core.records import Record
from volsim.models.curves.shape import CurveShape, slope_tenors
from volsim.numerics.arrays import Cube


class CurveQuantile(Record):
    """One percentile of each tenor at one horizon. No single path need have this curve."""

    horizon: int
    percentile: float
    yields: list[float | None]
    """A yield for each of the curve's `tenors`."""


class SimulatedShape(CurveShape):
    """The statistics of all the paths' curves at one horizon."""

    horizon: int


class CurveReport(Record):
    """One curve, in the unit of its yields."""

    unit: Literal["percent", "decimal"]
    tenors: dict[str, float]
    """Each tenor's maturity in years by its column, from the shortest to the longest."""
    written: list[str]
    """The further columns that are written from the curve, such as its cash account."""
    long_run: dict[str, float]
    """The median yields that the config tells the curve to revert to, by tenor."""
    half_life: float | None
    """The half-life of the curve's level in years, if the config states it."""
    slope_tenors: tuple[str, str]
    """The slope is the second one's yield less the first one's."""
    fan: list[CurveQuantile]
    simulated: list[SimulatedShape]
    historical: CurveShape | None
    """The same statistics over history's dates, unless the slope's tenors share none."""


class CurveAccumulator:
    """Accumulates one curve's shape at each horizon, over all paths."""

    def __init__(self, fit: Fit, name: str, horizons: Sequence[int]) -> None:
        self._curve, self._horizons = fit.config.curves[name], horizons
        self._historical, names = fit.history.curves.get(name), list(fit.factors)
        self._tenors = [names.index(tenor) for tenor in self._curve.maturities]
        self._short, self._long = map(names.index, slope_tenors(self._curve))
        self._written = list(self._curve.derived(name))
        self._slopes = RunningMoments(len(horizons))
        self._paths, self._inverted = 0.0, np.zeros(len(horizons))
        self._lowest = np.full((2, len(horizons)), np.inf)  # of the slope, and of any yield

    def add(self, values: Cube, weights: Weights) -> None:
        """Take in the values of all factors, by factor, horizon and path."""
        slopes = values[self._long] - values[self._short]
        self._slopes.add(slopes.T, weights)
        self._paths += total(weights, slopes.shape[1])
        self._inverted += weighted(slopes < 0, weights, 1).sum(axis=1)
        lowest = slopes.min(axis=1), values[self._tenors].min(axis=(0, 2))
        np.minimum(self._lowest, lowest, out=self._lowest)

    def merge(self, later: "CurveAccumulator") -> None:
        self._slopes.merge(later._slopes)
        self._paths += later._paths
        self._inverted += later._inverted
        np.minimum(self._lowest, later._lowest, out=self._lowest)

    def report(self, percentiles: Mapping[str, Sequence[Quantile]]) -> CurveReport:
        """Describe the curve, given each factor's percentiles."""
        tenors, slopes = self._curve.maturities, self._slopes.dispersion()
        fan = [
            CurveQuantile(
                horizon=alike[0].horizon,
                percentile=alike[0].percentile,
                yields=[quantile.value for quantile in alike],
            )
            for alike in zip(*(percentiles[tenor] for tenor in tenors), strict=True)
        ]
        simulated = [
            SimulatedShape(
                horizon=horizon,
                slope_mean=slopes.mean[at],
                slope_std=slopes.deviation[at],
                lowest_slope=self._lowest[0, at],
                inverted_share=min(self._inverted[at] / self._paths, 1.0),
                lowest_yield=self._lowest[1, at],
            )
            for at, horizon in enumerate(self._horizons)
        ]
        return CurveReport(
            unit=self._curve.unit,
            tenors=tenors,
            written=self._written,
            long_run=self._curve.long_run,
            half_life=self._curve.half_life,
            slope_tenors=slope_tenors(self._curve),
            fan=fan,
            simulated=simulated,
            historical=self._historical,
        )
