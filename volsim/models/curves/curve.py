"""One curve among a model's factors: its shocks in history, and the forecasts that follow from theirs."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import Dates, Factor, History, Series
from volsim.models.base.features import Feature
from volsim.models.base.location_scale import ScaledDistribution
from volsim.models.base.model import Model
from volsim.models.base.parameters import Estimate, Parameter
from volsim.models.base.predictive import Predictive
from volsim.models.curves.columns import DerivedColumn
from volsim.models.curves.factor_map import FactorMap, require_above
from volsim.models.curves.history import yield_table
from volsim.models.curves.specification import CurveSpecification
from volsim.models.distributions.student import Student
from volsim.numerics.arrays import Floats, Matrix, Vector

_TYPICAL_SHOCKS = Student(6.0)


class CurveColumn(Model):
    """The model of a factor that is a tenor of a curve, or that is written from one."""

    name: Literal["curve"] = "curve"
    curve: str = Field(description="The name of the curve.")

    headline = ("curve",)
    level_dependent = True
    features = frozenset(
        {
            Feature.STATIONARY_START,
            Feature.IMPORTANCE_SAMPLING,
            Feature.STRESS_DATE,
            Feature.VOLATILITY_SCALE,
            Feature.FORCED_MOVES,
        }
    )

    def parameters(self) -> Sequence[Parameter]:
        return ()

    def decay_rate(self, estimate: Estimate) -> float:
        return 1 - float(np.min(estimate.arrays.get("reversion", 1.0)))


def component_names(name: str, curve: CurveSpecification) -> list[str]:
    """Return what a fit and its messages call the components of a curve."""
    return [f"{name} component {number}" for number in range(1, len(curve.tenors) + 1)]


@dataclass(frozen=True)
class Curve:
    """A curve with the positions of its columns among the factors.

    In the model of the shocks, the k-th component takes the position of the k-th tenor.
    """

    name: str
    specification: CurveSpecification
    tenors: list[int]
    derived: dict[int, DerivedColumn]
    periods_per_year: float

    @classmethod
    def among(cls, factors: Sequence[Factor], name: str, curve: CurveSpecification) -> "Curve":
        positions = {factor.name: index for index, factor in enumerate(factors)}
        tenors = [positions[column] for column in curve.maturities]
        derived = {positions[key]: c for key, c in curve.derived(name).items() if key in positions}
        return cls(name, curve, tenors, derived, factors[tenors[0]].periods_per_year)

    @property
    def columns(self) -> list[int]:
        """The positions of the tenors, and then of the columns that are written from them."""
        return [*self.tenors, *self.derived]

    @property
    def shock_factors(self) -> list[Factor]:
        """The factors whose changes are the components' shocks."""
        names = component_names(self.name, self.specification)
        return [Factor(name, "level", self.periods_per_year) for name in names]

    def factor_map(self, estimate: Estimate) -> FactorMap:
        return FactorMap.from_arrays(estimate.arrays, len(self.tenors))

    def table(self, history: History, start: Vector | None = None) -> tuple[Dates, Matrix]:
        """Return the dates and the yields of a history, or those that its changes give from `start`."""
        tenors = [history.series[index] for index in self.tenors]
        if start is None:
            return yield_table(tenors)
        pairs = zip(tenors, start, strict=True)
        return yield_table(
            [
                replace(s, levels=y + np.append(0, s.changes.cumsum()), opening=None)
                for s, y in pairs
            ]
        )

    def shocks(self, fitted: FactorMap, dates: Dates, yields: Matrix, like: Series) -> list[Series]:
        """Return each component's shocks on its own dates. `like` is the series of any tenor."""
        targets = np.zeros(len(self.tenors))
        if like.hypothetical:
            targets = fitted.long_run(self.specification)
        else:
            require_above(yields, fitted.floor)
        result = []
        for factor, row, reversion, target in zip(
            self.shock_factors, fitted.components(yields), fitted.reversion, targets, strict=True
        ):
            values, days = row[np.isfinite(row)], dates[np.isfinite(row)]
            shocks = np.diff(values) + reversion * (values[:-1] - target)
            series = Series.of_changes(factor, shocks, days[1:])
            opening = days[0] if len(days) else None
            result.append(
                replace(series, dated=like.dated, hypothetical=like.hypothetical, opening=opening)
            )
        return result

    def derived_changes(self, before: Floats, after: Floats) -> list[Floats]:
        """Return the change in each derived column over a step between yields by tenor."""
        curves = [self.specification.term_structure(yields) for yields in (before, after)]
        years, percent = 1 / self.periods_per_year, self.specification.percent
        return [
            column.change(curves[0], curves[1], years, percent) for column in self.derived.values()
        ]

    def moments(
        self, fitted: FactorMap, yields: Matrix, volatilities: Matrix, correlation: Matrix
    ) -> tuple[Matrix, Matrix]:
        """Return each column's mean and volatility over the step after each date, to first order.

        `volatilities` are those of the shocks in these steps, by component and date.
        """
        components = _carried_forward(fitted.components(yields))
        before, target = fitted.yields(components), fitted.long_run(self.specification)
        expected = components - fitted.reversion[:, None] * (components - target[:, None])

        def changes(shocks: Floats | float) -> Matrix:
            after = fitted.yields(expected + shocks)
            return np.array([*(after - before), *self.derived_changes(before, after)])

        mean = changes(0.0)
        slopes = np.array(
            [changes(unit[:, None] * volatilities) - mean for unit in np.eye(len(before))]
        )
        variance = np.einsum("kct,kl,lct->ct", slopes, correlation, slopes, optimize=True)
        # The next return of cash is known today, but a distribution needs some width.
        return mean, np.sqrt(np.maximum(variance, 1e-30))


def _carried_forward(components: Matrix) -> Matrix:
    """Fill each gap with the value before it, and with zero before the first."""
    latest = np.where(np.isfinite(components), np.arange(components.shape[1]), 0)
    filled = np.take_along_axis(components, np.maximum.accumulate(latest, axis=1), axis=1)
    return np.asarray(np.nan_to_num(filled))


@dataclass(frozen=True)
class ApproximatePredictive(Predictive):
    """A t distribution with a column's first-order moments, which are worked out only on demand."""

    moments: Callable[[], tuple[Vector, Vector]]

    @functools.cached_property
    def _distribution(self) -> ScaledDistribution:
        return ScaledDistribution(_TYPICAL_SHOCKS, *self.moments())

    @property
    def mean(self) -> Vector:
        return self._distribution.mean

    @property
    def volatility(self) -> Vector:
        return self._distribution.volatility

    def log_density(self, changes: Vector) -> Vector:
        return self._distribution.log_density(changes)

    def cdf(self, changes: Vector) -> Vector:
        return self._distribution.cdf(changes)

    def normal_scores(self, changes: Vector) -> Vector:
        return self._distribution.normal_scores(changes)

    def quantile(self, probability: float) -> Vector:
        return self._distribution.quantile(probability)
