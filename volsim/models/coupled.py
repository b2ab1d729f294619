"""A margin for each factor, tied together by a dependence model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from volsim.data.cleaning import FEWEST_CHANGES
from volsim.data.history import Factor, History, Series
from volsim.errors import InputError
from volsim.models.book import Book, BookProcess, FilteredBook, Mapper, Parts, blaming
from volsim.models.coupled_process import CoupledProcess
from volsim.models.interfaces import (
    Dependence,
    Filtered,
    Margin,
    Model,
    Predictive,
    Process,
    Properties,
    Shocks,
    State,
)
from volsim.models.latent import Ties
from volsim.models.parameters import Calibration, Estimate
from volsim.models.substeps import Bridged
from volsim.models.two_step import score_errors
from volsim.numerics.arrays import Matrix, Vector
from volsim.schema import problem_at

_CLOSE_TIE = 0.8


@dataclass(frozen=True)
class Coupled(Book):
    """Fitted in two steps: each margin on its own dates, then the dependence on the shared ones."""

    factors: Sequence[Factor]
    margins: tuple[Margin, ...]
    dependence: Dependence
    mapper: Mapper = field(default=map, kw_only=True, compare=False)

    def fitting_by(self, mapper: Mapper) -> Book:
        return replace(self, mapper=mapper)

    @property
    def models(self) -> Parts[Model]:
        return Parts(self.margins, self.dependence)

    @property
    def measures(self) -> Sequence[tuple[int, str]]:
        return [(i, key) for i, margin in enumerate(self.margins) for key in margin.measures]

    def fit(self, history: History, calibration: Calibration) -> Parts[Estimate]:
        cautions = check_overlap(history) if self.dependence.needs_shared_dates else []
        pairs = list(zip(self.margins, history.series, strict=True))
        estimates = list(self.mapper(partial(_fit_blaming, calibration), pairs))
        filtered = [
            m.filter(own, series) for (m, series), own in zip(pairs, estimates, strict=True)
        ]
        errors = score_errors(self.margins, estimates, history)
        with blaming("dependence"):
            together = self.dependence.fit(_scores(filtered, history), calibration, errors)
            if (kept := _kept(self.margins, estimates, filtered)) is not None:
                together = self.dependence.undiluted(together, history.shared_changes(), kept)
            else:
                cautions += self._loosened(together)
        together = together.warned(*cautions)
        return Parts(tuple(estimates), together)

    def _loosened(self, together: Estimate) -> list[str]:
        hidden = np.array([margin.hidden for margin in self.margins])
        if not hidden.any():
            return []
        ties = abs(np.triu(self.dependence.long_run_correlation(together), 1))
        ties *= np.logical_or.outer(hidden, hidden)
        i, j = divmod(int(ties.argmax()), len(ties))
        warning = (
            f"{self.factors[i].name} and {self.factors[j].name} are closely tied, but hidden "
            "volatilities move only partly together, so their hedge is looser on paths than in "
            "history; check the report's correlations, or use GARCH margins"
        )
        return [warning] * bool(ties.max() > _CLOSE_TIE)

    def filter(
        self, estimate: Parts[Estimate], history: History, state: Parts[State] | None = None
    ) -> FilteredBook:
        *states, joint_state = state or [None] * (len(self.margins) + 1)
        parts = zip(self.margins, estimate.margins, history.series, states, strict=True)
        filtered = [margin.filter(fitted, series, start) for margin, fitted, series, start in parts]
        last = self.dependence.filter(estimate.dependence, _scores(filtered, history), joint_state)
        predictives = tuple(part.predictive for part in filtered)
        return FilteredBook(predictives, Parts(tuple(part.state for part in filtered), last))

    def predictives(
        self, estimate: Parts[Estimate], history: History, state: Parts[State]
    ) -> Sequence[Predictive]:
        parts = zip(self.margins, estimate.margins, history.series, state.margins, strict=True)
        return [
            margin.filter(fitted, series, start).predictive
            for margin, fitted, series, start in parts
        ]

    def variance_forecasts(
        self, estimate: Parts[Estimate], state: Parts[State], steps: int
    ) -> Sequence[Vector | None]:
        parts = zip(self.margins, estimate.margins, self.factors, state.margins, strict=True)
        return [
            margin.variance_forecast(fitted, factor, own, steps)
            for margin, fitted, factor, own in parts
        ]

    def restated(
        self, estimate: Parts[Estimate], state: Parts[State], recent: History
    ) -> Parts[State]:
        parts = zip(self.margins, estimate.margins, recent.series, state.margins, strict=True)
        margins = tuple(
            margin.filter(fitted, series).state
            if fitted.parameters and not margin.anchored
            else own
            for margin, fitted, series, own in parts
        )
        return Parts(margins, state.dependence)

    def with_correlations(
        self, estimate: Parts[Estimate], state: Parts[State], given: Matrix
    ) -> tuple[Parts[Estimate], Parts[State]]:
        fitted, start = self.dependence.with_correlations(
            estimate.dependence, state.dependence, given
        )
        return Parts(estimate.margins, fitted), Parts(state.margins, start)

    def process(self, estimate: Parts[Estimate]) -> BookProcess:
        parts = zip(self.margins, estimate.margins, self.factors, strict=True)
        margins = [margin.process(fitted, factor) for margin, fitted, factor in parts]
        return self._driven(self.dependence.process(estimate.dependence), margins, estimate)

    def subdivided(self, estimate: Parts[Estimate], substeps: int) -> BookProcess:
        margins = []
        for margin, fitted, factor in zip(
            self.margins, estimate.margins, self.factors, strict=True
        ):
            with blaming(factor.name):
                margins.append(margin.subdivided(fitted, factor, substeps))
        ties = self.ties(range(len(margins)), estimate)
        shocks = Bridged(self.dependence.process(estimate.dependence), ties, substeps)
        return self._driven(shocks, margins, estimate)

    def _driven(
        self, shocks: Shocks, margins: Sequence[Process], estimate: Parts[Estimate]
    ) -> BookProcess:
        tables = [shocks.table(margin.law, index) for index, margin in enumerate(margins)]
        latent = [index for index, margin in enumerate(margins) if margin.latent]
        return CoupledProcess(
            shocks,
            margins,
            tables,
            self.ties(latent, estimate),
            [len(own.measures) for own in self.margins],
        )

    def ties(self, members: Sequence[int], estimate: Parts[Estimate]) -> Ties:
        if len(members) < 2:
            return Ties(members, np.eye(len(members)))
        correlation = self.dependence.long_run_correlation(estimate.dependence)
        return Ties(members, correlation[np.ix_(members, members)])

    def properties(self, estimate: Parts[Estimate]) -> Sequence[Properties]:
        parts = zip(self.margins, estimate.margins, self.factors, strict=True)
        return [margin.properties(fitted, factor) for margin, fitted, factor in parts]

    def check(self, estimate: Parts[Estimate], state: Parts[State]) -> None:
        parts = zip(self.factors, self.margins, estimate.margins, state.margins, strict=True)
        for factor, margin, fitted, start in parts:
            with problem_at("factors", factor.name):
                margin.check(fitted, start)
        with problem_at("dependence"):
            self.dependence.check(estimate.dependence, state.dependence)


def _fit_blaming(calibration: Calibration, pair: tuple[Margin, Series]) -> Estimate:
    with blaming(pair[1].factor.name):
        return fit_margin(*pair, calibration)


def fit_margin(margin: Margin, series: Series, calibration: Calibration) -> Estimate:
    fitted = margin.fit(series, calibration)
    return fitted.warned(*margin.cautions(fitted))


def check_overlap(history: History) -> list[str]:
    """Refuse too few shared dates, and warn if most of the history is not shared."""
    shared, shortest = len(history.shared_dates), min(history.series, key=len)
    text = (
        f"the factors share only {shared} dates to estimate their dependence from; the shortest "
        f"is {shortest.factor.name}, with {len(shortest)} changes"
    )
    if shared < FEWEST_CHANGES:
        raise InputError(
            f"{text}. Drop factors that do not overlap, or set dependence: independent"
        )
    return [text] if 2 * shared < max(map(len, history.series)) else []


def _kept(
    margins: Sequence[Margin], estimates: Sequence[Estimate], filtered: Sequence[Filtered]
) -> Matrix | None:
    """The share of each pair's correlation that is left, if any volatility is independent.

    Next to such a one, the other factor's volatility dilutes too, as much as it varied in history.
    """
    shares = np.array([m.dilution(own) for m, own in zip(margins, estimates, strict=True)])
    if not (apart := shares < 1).any():
        return None
    for index in np.flatnonzero(~apart).tolist():
        volatility = filtered[index].predictive.volatility
        shares[index] = volatility.mean() / np.sqrt(np.mean(volatility**2))
    return np.where(np.logical_or.outer(apart, apart), np.outer(shares, shares), 1.0)


def _scores(filtered: Sequence[Filtered], history: History) -> Matrix:
    pairs = zip(filtered, history.series, strict=True)
    return history.on_shared_dates([f.predictive.normal_scores(s.changes) for f, s in pairs])
