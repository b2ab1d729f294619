"""Fitting and filtering a marginal model for each factor, and a dependence model of their shocks."""

import contextlib
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from volsim.core.errors import error_context, listing
from volsim.core.records import problem_at
from volsim.data.history import Factor, History, Series
from volsim.data.overlap import require_overlap
from volsim.data.panel import Panel
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.latent import LatentCorrelation
from volsim.models.base.marginal import Filtered, MarginalModel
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
from volsim.models.base.state import State
from volsim.models.copula_model import hedges
from volsim.models.copula_model.process import CopulaProcess, CopulaState
from volsim.models.copula_model.substeps import BridgedShocks
from volsim.models.copula_model.two_step import score_errors
from volsim.numerics.arrays import Flags, Integers, Matrix, Vector

_CLOSE_CORRELATION = 0.8  # above this, two factors are likely to be held as a hedge
# Threads that hand each other the GIL at every short kernel are slower than one thread.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class CopulaModel(MultivariateModel[CopulaState]):
    """A marginal model for each factor, tied together by a dependence model.

    It is fitted in two steps: each marginal model on its factor's own dates, and then the
    dependence model on the dates of their `Panel`. The estimates come in that order too.
    """

    factors: Sequence[Factor]
    marginals: tuple[MarginalModel, ...]
    dependence: DependenceModel

    @property
    def components(self) -> Sequence[Component]:
        subjects = [*(factor.name for factor in self.factors), "dependence"]
        return list(
            map(Component, subjects, [*self.marginals, self.dependence], range(len(subjects)))
        )

    @property
    def factor_models(self) -> Sequence[Model]:
        return self.marginals

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        return [(i, key) for i, marginal in enumerate(self.marginals) for key in marginal.measures]

    def steps_taken(self, history: History) -> Integers:
        """Each marginal model takes a step on each of its factor's own dates."""
        starts, stops = history.shared_spans
        return stops - starts

    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        cautions = _short_overlap_warnings(history) if self.dependence.needs_shared_dates else []
        tasks = list(zip(self.marginals, history.series, strict=True))
        estimates = list(mapper(partial(_fit_in_context, calibration), tasks))
        filtered = [
            marginal.filter(estimate, series)
            for (marginal, series), estimate in zip(tasks, estimates, strict=True)
        ]
        panel = Panel.of(history)
        errors = score_errors(self.marginals, estimates, panel)
        with error_context("dependence"):
            dependence = self.dependence.fit(_normal_scores(filtered, panel), calibration, errors)
            if (kept := _pair_attenuation(self.marginals, estimates, filtered)) is not None:
                dependence = self.dependence.disattenuated(dependence, panel.changes(), kept)
            else:
                cautions += self._loose_hedge_warnings(dependence)
            dependence = self._with_hedges_kept(estimates, dependence, history)
        return *estimates, dependence.warned(*cautions)

    def _with_hedges_kept(
        self, estimates: Sequence[Estimate], dependence: Estimate, history: History
    ) -> Estimate:
        """Add the map that keeps near twins together, if there are any."""
        responses = [
            m.volatility_response(e) for m, e in zip(self.marginals, estimates, strict=True)
        ]
        correlation = self.dependence.long_run_correlation(dependence)
        arrays = hedges.narrowing_arrays(history, responses, correlation)
        return dependence.model_copy(update={"arrays": dependence.arrays | arrays})

    def _loose_hedge_warnings(self, dependence: Estimate) -> list[str]:
        """Warn of the closest pair in which a latent volatility will loosen the hedge."""
        latent = np.array([marginal.has_latent_state for marginal in self.marginals])
        if not latent.any():
            return []
        closeness = abs(np.triu(self.dependence.long_run_correlation(dependence), 1))
        closeness *= np.logical_or.outer(latent, latent)
        if closeness.max() <= _CLOSE_CORRELATION:
            return []
        i, j = divmod(int(closeness.argmax()), len(closeness))
        return [
            f"{self.factors[i].name} and {self.factors[j].name} are closely correlated, but latent "
            "volatilities move only partly together, so their hedge is looser on paths than in "
            "history; check the report's correlations, or use GARCH models"
        ]

    def filter(
        self, estimates: Estimates, history: History, state: CopulaState | None = None
    ) -> MultivariateFiltered[CopulaState]:
        filtered = self._filter_marginals(estimates, history, state)
        scores = _normal_scores(filtered, Panel.of(history))
        dependence = self.dependence.filter(
            estimates[-1], scores, state.dependence if state else None
        )
        return MultivariateFiltered(
            tuple(each.predictive for each in filtered),
            CopulaState(tuple(each.state for each in filtered), dependence),
        )

    def predictives(
        self, estimates: Estimates, history: History, state: CopulaState
    ) -> Sequence[Predictive]:
        return [each.predictive for each in self._filter_marginals(estimates, history, state)]

    def _filter_marginals(
        self, estimates: Estimates, history: History, state: CopulaState | None
    ) -> list[Filtered]:
        return [
            marginal.filter(estimates[i], history.series[i], state.marginals[i] if state else None)
            for i, marginal in enumerate(self.marginals)
        ]

    def refilter(
        self,
        estimates: Estimates,
        state: CopulaState,
        recent: History,
        unchanged: Flags | None = None,
    ) -> CopulaState:
        """Filter each volatility again. Levels, samples of changes and correlations stay."""
        marginals = list(state.marginals)
        for i, (marginal, series) in enumerate(zip(self.marginals, recent.series, strict=True)):
            stays = marginal.level_dependent or (unchanged is not None and unchanged[i])
            if estimates[i].parameters and not stays:
                marginals[i] = marginal.filter(estimates[i], series).state
        return replace(state, marginals=tuple(marginals))

    def has_mean_price(self, estimates: Estimates, factor: int) -> bool:
        process = self.marginals[factor].process(estimates[factor], self.factors[factor])
        return process.has_mean_price

    def with_correlations(
        self, estimates: Estimates, state: CopulaState, given: Matrix
    ) -> tuple[Estimates, CopulaState]:
        estimate, start = self.dependence.with_correlations(estimates[-1], state.dependence, given)
        kept = hedges.map_unless_overruled(estimates[-1].arrays, given)
        estimate = estimate.model_copy(update={"arrays": estimate.arrays | kept})
        return (*estimates[:-1], estimate), replace(state, dependence=start)

    def with_long_run_volatilities(
        self, estimates: Estimates, state: CopulaState, volatilities: Mapping[int, float]
    ) -> tuple[Estimates, CopulaState]:
        moved, states = list(estimates), list(state.marginals)
        for i, volatility in volatilities.items():
            with error_context(self.factors[i].name):
                moved[i], states[i] = self.marginals[i].with_long_run_volatility(
                    estimates[i], states[i], self.factors[i], volatility
                )
        return tuple(moved), replace(state, marginals=tuple(states))

    def with_first_moves(
        self, estimates: Estimates, state: CopulaState, changes: Mapping[int, float]
    ) -> CopulaState:
        """A forced move says something about a latent volatility, so it goes through the filter."""
        posterior = {}
        for i, change in changes.items():
            if self.marginals[i].has_latent_state:
                move = Series.of_changes(self.factors[i], np.array([change]))
                posterior[i] = (
                    self.marginals[i].filter(estimates[i], move, state.marginals[i]).state
                )
        return replace(state, after_first_move=posterior)

    def variance_forecasts(
        self, estimates: Estimates, state: CopulaState, steps: int
    ) -> Sequence[Vector | None]:
        return [
            marginal.variance_forecast(estimates[i], self.factors[i], state.marginals[i], steps)
            for i, marginal in enumerate(self.marginals)
        ]

    def process(self, estimates: Estimates, substeps: int = 1) -> CopulaProcess:
        processes = []
        for marginal, estimate, factor in zip(
            self.marginals, estimates[:-1], self.factors, strict=True
        ):
            if substeps == 1:
                processes.append(marginal.process(estimate, factor))
            else:
                with error_context(f"simulation.substeps: {factor.name}"):
                    processes.append(marginal.with_substeps(estimate, factor, substeps))
        shocks = self.dependence.process(estimates[-1])
        shocks = hedges.narrowed(shocks, estimates[-1].arrays, len(processes))
        if substeps > 1:
            everyone = self.latent_correlation(range(len(processes)), estimates[-1])
            shocks = BridgedShocks(shocks, everyone, substeps)
        latent = [i for i, process in enumerate(processes) if process.latent]
        return CopulaProcess(
            shocks,
            processes,
            [shocks.table(process.distribution, i) for i, process in enumerate(processes)],
            self.latent_correlation(latent, estimates[-1]),
            [len(marginal.measures) for marginal in self.marginals],
        )

    def latent_correlation(self, members: Sequence[int], dependence: Estimate) -> LatentCorrelation:
        """Return the correlation of the draws that these factors make outside the copula."""
        if len(members) < 2:
            return LatentCorrelation(members, np.eye(len(members)))
        correlation = self.dependence.long_run_correlation(dependence)
        return LatentCorrelation(members, correlation[np.ix_(members, members)])

    def properties(self, estimates: Estimates) -> Sequence[Properties]:
        return [
            marginal.properties(estimates[i], self.factors[i])
            for i, marginal in enumerate(self.marginals)
        ]

    def to_sections(
        self, estimates: Estimates, history: History, predictives: Sequence[Predictive]
    ) -> Sections[Estimate]:
        return Sections.of(estimates)

    def state_to_sections(self, state: CopulaState) -> Sections[State]:
        return Sections(state.marginals, state.dependence)

    def from_sections(
        self, estimates: Sections[Estimate], states: Sections[State]
    ) -> tuple[Estimates, CopulaState]:
        return tuple(estimates), CopulaState(states.factors, states.dependence)

    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        for i, marginal in enumerate(self.marginals):
            with problem_at("factors", self.factors[i].name):
                marginal.check(estimates.factors[i], states.factors[i])
        with problem_at("dependence"):
            self.dependence.check(estimates.dependence, states.dependence)
            hedges.stored_map(estimates.dependence.arrays, len(self.factors))


def _fit_in_context(calibration: Calibration, task: tuple[MarginalModel, Series]) -> Estimate:
    marginal, series = task
    turn = _ONE_AT_A_TIME if marginal.is_interpreter_bound(series) else contextlib.nullcontext()
    with turn, error_context(series.factor.name):
        return fit_marginal(marginal, series, calibration)


def fit_marginal(marginal: MarginalModel, series: Series, calibration: Calibration) -> Estimate:
    """Fit one marginal model, and add its cautions to the estimate's warnings."""
    estimate = marginal.fit(series, calibration)
    return estimate.warned(*marginal.cautions(estimate))


def check_overlap(history: History) -> list[str]:
    """Refuse too few shared dates, and return a warning if most of the history is not shared."""
    require_overlap(history, "Drop factors that do not overlap, or set dependence: independent")
    shared, shortest = len(history.shared_dates), min(history.series, key=len)
    if 2 * shared >= max(map(len, history.series)):
        return []
    return [
        f"the factors share only {shared} dates to estimate their dependence from; the shortest "
        f"is {shortest.factor.name}, with {len(shortest)} changes"
    ]


def _short_overlap_warnings(history: History) -> list[str]:
    """Return the warnings of `check_overlap`, or one that says whose correlations rest on few dates."""
    warnings = check_overlap(history)
    panel = Panel.of(history)
    days = (panel.stops > panel.starts).sum(axis=1)
    if not warnings or days.min() == days.max():
        return warnings
    lengths = zip(history.factors, days.tolist(), strict=True)
    short = [f"{factor.name} ({count:,})" for factor, count in lengths if 2 * count < days.max()]
    whose = f", so the correlations of {listing(short, most=5)} rest on few" if short else ""
    return [
        f"the factors share only {len(history.shared_dates):,} dates{whose}; the other pairs keep "
        f"their longer histories, of up to {days.max():,} dates"
    ]


def _pair_attenuation(
    marginals: Sequence[MarginalModel], estimates: Sequence[Estimate], filtered: Sequence[Filtered]
) -> Matrix | None:
    """Return the share of its correlation that each pair keeps, or None if every pair keeps all.

    A pair loses some if either volatility is independent of the other factors. The other
    volatility then attenuates the correlation too, by as much as it varied in history.
    """
    pairs = zip(marginals, estimates, strict=True)
    shares = np.array([marginal.correlation_attenuation(estimate) for marginal, estimate in pairs])
    if not (independent := shares < 1).any():
        return None
    for index in np.flatnonzero(~independent).tolist():
        volatility = filtered[index].predictive.volatility
        shares[index] = volatility.mean() / np.sqrt(np.mean(volatility**2))
    return np.where(np.logical_or.outer(independent, independent), np.outer(shares, shares), 1.0)


def _normal_scores(filtered: Sequence[Filtered], panel: Panel) -> Matrix:
    """Return the normal scores of the panel's moves, with a column for each factor."""
    pairs = zip(filtered, panel.history.series, strict=True)
    return panel.carried_scores([f.predictive.normal_scores(s.changes) for f, s in pairs])
