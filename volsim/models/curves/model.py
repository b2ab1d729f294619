"""A model of factors among which some are the tenors of curves."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from volsim.core.errors import InputError, error_context
from volsim.core.records import problem_at
from volsim.data.history import Dates, Factor, History, Series
from volsim.models.base.model import Model, Properties
from volsim.models.base.multivariate import (
    Component,
    Estimates,
    Mapper,
    MultivariateFiltered,
    MultivariateModel,
    Sections,
)
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import RECENT_STEPS, State, stored_array
from volsim.models.copula_model.model import CopulaModel
from volsim.models.curves.curve import ApproximatePredictive, Curve, CurveColumn
from volsim.models.curves.factor_map import FactorMap
from volsim.models.curves.process import CurveDynamics, CurveProcess, CurveState
from volsim.numerics.arrays import Flags, Integers, Matrix, Vector

T = TypeVar("T")


@dataclass(frozen=True)
class CurveModel(MultivariateModel[CurveState]):
    """A factor map for each curve, around a copula model of their shocks and of the other factors.

    The estimates are each curve's map, followed by the copula model's. In a fit file a tenor's section
    holds only its yield, and the maps and the components have further sections under their names.
    """

    factors: Sequence[Factor]
    curves: Sequence[Curve]
    shocks: CopulaModel
    """The model of the same factors with components in place of tenors, and no derived columns."""

    has_exact_predictives = False

    @functools.cached_property
    def _curve_of(self) -> dict[int, Curve]:
        return {column: curve for curve in self.curves for column in curve.columns}

    @property
    def _tenors(self) -> list[int]:
        return [tenor for curve in self.curves for tenor in curve.tenors]

    @property
    def components(self) -> Sequence[Component]:
        maps = (Component(c.name, CurveColumn(curve=c.name), c.tenors[0]) for c in self.curves)
        return [*maps, *self.shocks.components]

    @property
    def factor_models(self) -> Sequence[Model]:
        return [
            CurveColumn(curve=self._curve_of[i].name)
            if i in self._curve_of
            else self.shocks.marginals[i]
            for i in range(len(self.factors))
        ]

    def lowest_levels(self, estimates: Sequence[Estimate]) -> list[float]:
        levels = super().lowest_levels(estimates)
        for curve, estimate in zip(self.curves, estimates, strict=False):
            for tenor in curve.tenors:
                levels[tenor] = curve.factor_map(estimate).floor
        return levels

    @property
    def further_models(self) -> Mapping[str, Model]:
        maps = {curve.name: CurveColumn(curve=curve.name) for curve in self.curves}
        return maps | {self.shocks.factors[i].name: self.shocks.marginals[i] for i in self._tenors}

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        return self.shocks.measures

    def steps_taken(self, history: History) -> Integers:
        return self.shocks.steps_taken(history)

    def _maps(self, estimates: Estimates) -> list[FactorMap]:
        return [
            curve.factor_map(estimate)
            for curve, estimate in zip(self.curves, estimates, strict=False)
        ]

    def _of_shocks(self, estimates: Estimates) -> Estimates:
        return estimates[len(self.curves) :]

    def _shock_history(
        self, maps: Sequence[FactorMap], history: History, tables: Sequence[tuple[Dates, Matrix]]
    ) -> History:
        series = list(history.series[: len(self.shocks.factors)])
        for curve, fitted, (dates, yields) in zip(self.curves, maps, tables, strict=True):
            with error_context(f"curves.{curve.name}"):
                shocks = curve.shocks(fitted, dates, yields, series[curve.tenors[0]])
            for position, component in zip(curve.tenors, shocks, strict=True):
                series[position] = component
        return History(tuple(series))

    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        tables, maps = [curve.table(history) for curve in self.curves], []
        for curve, (_, yields) in zip(self.curves, tables, strict=True):
            with error_context(f"curves.{curve.name}"):
                maps.append(FactorMap.fit(yields, curve.specification, curve.periods_per_year))
        of_shocks = self.shocks.fit(self._shock_history(maps, history, tables), calibration, mapper)
        return *(Estimate(parameters={}, arrays=fitted.to_arrays()) for fitted in maps), *of_shocks

    def filter(
        self, estimates: Estimates, history: History, state: CurveState | None = None
    ) -> MultivariateFiltered[CurveState]:
        maps, starts = self._maps(estimates), state.yields if state else [None] * len(self.curves)
        tables = [
            curve.table(history, start) for curve, start in zip(self.curves, starts, strict=True)
        ]
        shocks = self._shock_history(maps, history, tables)
        filtered = self.shocks.filter(
            self._of_shocks(estimates), shocks, state.shocks if state else None
        )
        predictives = dict(enumerate(filtered.predictives))
        for curve, fitted, table in zip(self.curves, maps, tables, strict=True):
            volatilities = [
                (shocks.series[i].dates, predictives[i].volatility) for i in curve.tenors
            ]
            correlation = self._shock_correlation(estimates, curve)
            predictives |= _column_predictives(
                curve, fitted, table, volatilities, correlation, history
            )
        recent = {
            i: np.append(state.recent[i] if state else [], shocks.series[i].changes)[-RECENT_STEPS:]
            for i in self._tenors
        }
        last = tuple(
            np.array([row[np.isfinite(row)][-1] for row in yields]) for _, yields in tables
        )
        return MultivariateFiltered(
            tuple(predictives[i] for i in range(len(self.factors))),
            CurveState(filtered.state, last, recent),
        )

    def _shock_correlation(self, estimates: Estimates, curve: Curve) -> Matrix:
        correlation = self.shocks.dependence.long_run_correlation(estimates[-1])
        return correlation[np.ix_(curve.tenors, curve.tenors)]

    def _recent_shocks(self, state: CurveState, recent: History) -> History:
        """Return the latest changes of the shocks' factors. Those of the components are in the state."""
        return History(
            tuple(
                Series.of_changes(factor, state.recent[i])
                if i in state.recent
                else recent.series[i]
                for i, factor in enumerate(self.shocks.factors)
            )
        )

    def refilter(
        self,
        estimates: Estimates,
        state: CurveState,
        recent: History,
        unchanged: Flags | None = None,
    ) -> CurveState:
        latest = self._recent_shocks(state, recent)
        shocks = self.shocks.refilter(self._of_shocks(estimates), state.shocks, latest, unchanged)
        return replace(state, shocks=shocks)

    def with_scaled_volatilities(
        self, estimates: Estimates, state: CurveState, recent: History, scales: Vector
    ) -> CurveState:
        """Scale all the components of a curve alike. The config gives its tenors one scale."""
        shocks = self.shocks.with_scaled_volatilities(
            self._of_shocks(estimates),
            state.shocks,
            self._recent_shocks(state, recent),
            scales[: len(self.shocks.factors)],
        )
        return replace(state, shocks=shocks)

    def with_long_run_volatilities(
        self, estimates: Estimates, state: CurveState, volatilities: Mapping[int, float]
    ) -> tuple[Estimates, CurveState]:
        of_shocks, shocks = self.shocks.with_long_run_volatilities(
            self._of_shocks(estimates), state.shocks, volatilities
        )
        return (*estimates[: len(self.curves)], *of_shocks), replace(state, shocks=shocks)

    def has_mean_price(self, estimates: Estimates, factor: int) -> bool:
        """The floor under a curve's yields caps the price of its bonds."""
        return factor in self._curve_of or self.shocks.has_mean_price(
            self._of_shocks(estimates), factor
        )

    def with_correlations(
        self, estimates: Estimates, state: CurveState, given: Matrix
    ) -> tuple[Estimates, CurveState]:
        """Reach a factor's correlations with tenors by the least change in those with the components."""
        count = len(self.shocks.factors)
        stated = np.isfinite(given) & ~np.eye(len(given), dtype=bool)
        in_curves = list(self._curve_of)
        if stated[np.ix_(in_curves, in_curves)].any() or stated[count:].any():
            raise InputError(
                "the correlations among the columns of curves follow from their components, and cannot "
                "be set; name pairs of a tenor and a factor outside the curves"
            )
        wanted, fitted = (
            given[:count, :count].copy(),
            self.shocks.dependence.long_run_correlation(estimates[-1]),
        )
        for curve, factor_map in zip(self.curves, self._maps(estimates), strict=True):
            within = self._shock_correlation(estimates, curve)
            weights = factor_map.loadings * factor_map.shock_sizes
            weights /= np.sqrt(np.einsum("ik,kl,il->i", weights, within, weights))[:, None]
            for other in np.flatnonzero(stated[curve.tenors].any(axis=0)):
                rows, current = weights[stated[curve.tenors, other]], fitted[curve.tenors, other]
                targets = given[curve.tenors, other][stated[curve.tenors, other]]
                shifts = np.linalg.solve(rows @ within @ rows.T, targets - rows @ current)
                wanted[curve.tenors, other] = wanted[other, curve.tenors] = (
                    current + within @ rows.T @ shifts
                )
            # The curve itself must move as before, so its own correlations are held where they are.
            wanted[np.ix_(curve.tenors, curve.tenors)] = (
                within if stated[curve.tenors].any() else np.nan
            )
        np.fill_diagonal(wanted, 1.0)
        of_shocks, shocks = self.shocks.with_correlations(
            self._of_shocks(estimates), state.shocks, wanted
        )
        return (*estimates[: len(self.curves)], *of_shocks), replace(state, shocks=shocks)

    def with_first_moves(
        self, estimates: Estimates, state: CurveState, changes: Mapping[int, float]
    ) -> CurveState:
        others = {i: change for i, change in changes.items() if i not in self._curve_of}
        shocks = self.shocks.with_first_moves(self._of_shocks(estimates), state.shocks, others)
        volatilities = self.shocks.next_volatilities(self._of_shocks(estimates), state.shocks)
        return replace(state, shocks=shocks, volatilities=volatilities)

    def process(self, estimates: Estimates, substeps: int = 1) -> CurveProcess:
        dynamics = [
            CurveDynamics(
                curve,
                fitted,
                fitted.long_run(curve.specification),
                self._shock_correlation(estimates, curve),
            )
            for curve, fitted in zip(self.curves, self._maps(estimates), strict=True)
        ]
        shocks = self.shocks.process(self._of_shocks(estimates))
        return CurveProcess(shocks, dynamics, len(self.shocks.factors))

    def properties(self, estimates: Estimates) -> Sequence[Properties]:
        properties = dict(enumerate(self.shocks.properties(self._of_shocks(estimates))))
        for curve, fitted in zip(self.curves, self._maps(estimates), strict=True):
            medians = fitted.yields(fitted.long_run(curve.specification)).tolist()
            half_life = math.log(0.5) / math.log1p(-min(fitted.reversion[0], 1 - 1e-9))
            properties |= {column: {} for column in curve.derived}
            for tenor, median in zip(curve.tenors, medians, strict=True):
                properties[tenor] = {
                    "half_life": half_life,
                    "long_run_median": median,
                    "floor": fitted.floor,
                }
        return [properties[i] for i in range(len(self.factors))]

    def to_sections(
        self, estimates: Estimates, history: History, predictives: Sequence[Predictive]
    ) -> Sections[Estimate]:
        *marginals, dependence = self._of_shocks(estimates)
        count, nothing = len(self.factors), Estimate(parameters={})
        factors = tuple(nothing if i in self._curve_of else marginals[i] for i in range(count))
        further = [*estimates[: len(self.curves)], *(marginals[i] for i in self._tenors)]
        return Sections(factors, dependence, dict(zip(self.further_models, further, strict=True)))

    def state_to_sections(self, state: CurveState) -> Sections[State]:
        marginals = state.shocks.marginals
        factors: dict[int, State] = dict(enumerate(marginals))
        for curve, yields in zip(self.curves, state.yields, strict=True):
            factors |= {column: {} for column in curve.derived}
            factors |= {i: {"level": y} for i, y in zip(curve.tenors, yields.tolist(), strict=True)}
        further: list[State] = [{} for _ in self.curves]
        further += [{**marginals[i], "recent": state.recent[i].tolist()} for i in self._tenors]
        return Sections(
            tuple(factors[i] for i in range(len(self.factors))),
            state.shocks.dependence,
            dict(zip(self.further_models, further, strict=True)),
        )

    def _shock_sections(self, sections: Sections[T]) -> Sections[T]:
        tenors = set(self._tenors)
        pairs = enumerate(self.shocks.factors)
        factors = (
            sections.further[f.name] if i in tenors else sections.factors[i] for i, f in pairs
        )
        return Sections(tuple(factors), sections.dependence)

    def from_sections(
        self, estimates: Sections[Estimate], states: Sections[State]
    ) -> tuple[Estimates, CurveState]:
        shock_states = self._shock_sections(states)
        of_shocks, shocks = self.shocks.from_sections(self._shock_sections(estimates), shock_states)
        yields = (
            np.array([states.factors[i]["level"] for i in c.tenors], float) for c in self.curves
        )
        recent = {
            i: np.array(shock_states.factors[i].get("recent", []), float) for i in self._tenors
        }
        maps = (estimates.further[curve.name] for curve in self.curves)
        return (*maps, *of_shocks), CurveState(shocks, tuple(yields), recent)

    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        with problem_at("curves"):
            if not estimates.further.keys() == states.further.keys() == self.further_models.keys():
                raise ValueError("this does not describe the config's curves; calibrate again")
        for curve in self.curves:
            with problem_at("curves", curve.name):
                floor = curve.factor_map(estimates.further[curve.name]).floor
            for i in curve.tenors:
                with problem_at("factors", self.factors[i].name):
                    if stored_array(states.factors[i], "level") <= floor:
                        raise ValueError(f"the yield must lie above the curve's floor of {floor:g}")
        self.shocks.check_sections(self._shock_sections(estimates), self._shock_sections(states))


def _column_predictives(
    curve: Curve,
    fitted: FactorMap,
    table: tuple[Dates, Matrix],
    volatilities: Sequence[tuple[Dates, Vector]],
    correlation: Matrix,
    history: History,
) -> dict[int, Predictive]:
    """Return the forecasts of a curve's columns, given each component's dates and volatilities."""
    dates, yields = table[0][1:], table[1][:, :-1]

    @functools.cache
    def moments() -> tuple[Matrix, Matrix]:
        by_date = [
            np.append(values, size)[days.searchsorted(dates)]
            for (days, values), size in zip(volatilities, fitted.shock_sizes, strict=True)
        ]
        return curve.moments(fitted, yields, np.array(by_date), correlation)

    def of_column(row: int, series: Series) -> tuple[Vector, Vector]:
        days = dates.searchsorted(series.dates)
        return moments()[0][row, days], moments()[1][row, days]

    return {
        column: ApproximatePredictive(functools.partial(of_column, row, history.series[column]))
        for row, column in enumerate(curve.columns)
    }
