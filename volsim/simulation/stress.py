"""Turning a config's `assumptions` and `stress` into the estimates and the state that paths start from."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.assumptions import Assumptions
from volsim.config.sections import Stress
from volsim.config.settings import Config
from volsim.core.errors import InputError, error_context, listing
from volsim.data.history import Factor, History, Series
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.features import Feature
from volsim.models.base.model import Properties
from volsim.models.base.multivariate import FittedModel, MultivariateModel
from volsim.models.base.state import RECENT_STEPS
from volsim.numerics.arrays import Matrix

Correlations: TypeAlias = float | dict[str, dict[str, float]]
"""One correlation for every pair, or some pairs' by their names."""
_ASSUMED_CORRELATION = "assumptions.correlation"
_NEGLIGIBLE_SHIFT = 1e-4  # of a correlation


@dataclass(frozen=True)
class Start(FittedModel[Any]):
    """A fitted model at the start of its paths."""

    recent: History
    """The latest changes, which led to the state. Those of a factor without history are supposed."""
    warnings: Sequence[str] = ()


def unstressed_start(fit: Fit) -> Start:
    """Return today's start or, under `stress.date`, that of the date with today's levels."""
    fitted, summaries = fit.restore(), [fit.history.factors.get(name) for name in fit.factors]
    model, state = fitted.model, fitted.state
    recent = [summary.recent if summary else [] for summary in summaries]
    measures = [summary.recent_measures if summary else {} for summary in summaries]
    if fit.config.stress and (date := fit.config.stress.date):
        if fit.past is None or fit.past.date != date:
            raise InputError(
                "stress.date needs the history, which a fit does not hold; set it for calibrate or run"
            )
        past = fit.past.sections
        choices = zip(model.factor_models, fit.state.factors, past.factors, strict=True)
        states = tuple(
            then if each.supports(Feature.STRESS_DATE) and not each.level_dependent else today
            for each, today, then in choices
        )
        _, state = model.from_sections(fit.parts, replace(past, factors=states))
        recent, measures = fit.past.recent, fit.past.recent_measures or [{}] * len(recent)
    series = (
        Series.of_changes(factor, np.array(changes)).with_measures(realized)
        if factor.name in fit.history.factors
        else _typical_changes(factor, fit.factors[factor.name].properties)
        for factor, changes, realized in zip(model.factors, recent, measures, strict=True)
    )
    start = Start(model, fitted.estimates, state, History(tuple(series)))
    if fit.config.stress and fit.config.stress.date:
        return replace(start, warnings=list(_unstressed_warnings(start, fitted)))
    return start


def _typical_changes(factor: Factor, properties: Properties) -> Series:
    """Return rises and falls of the long-run size, which `stress.volatility_scale` can enlarge."""
    size = properties.get("long_run_volatility") or 0.0
    return replace(
        Series.of_changes(factor, np.resize([size, -size], RECENT_STEPS)), hypothetical=True
    )


def _unstressed_warnings(then: Start, today: FittedModel[Any]) -> Iterator[str]:
    """Name the factors whose volatility `stress.date` leaves as it is, and those that it calms."""
    ratios = then.next_volatilities() / today.next_volatilities()
    unstressed: dict[str, list[str]] = {}
    calmer, stated = [], [s.factor.name for s in then.recent.series if s.hypothetical]
    if stated:
        yield f"stress.date does not stress {listing(stated)}, for which there is no history"
    for factor, model, ratio in zip(
        then.model.factors, then.model.factor_models, ratios, strict=True
    ):
        if factor.name in stated:
            continue
        if not model.supports(Feature.STRESS_DATE):
            unstressed.setdefault(model.label, []).append(factor.name)
        elif ratio < 1 - 1e-9:
            calmer.append(f"{factor.name} ({ratio:.2f} times)")
    for label, names in unstressed.items():
        yield (
            f"stress.date does not stress {listing(names)}, since {label} has no volatility state; "
            "use a model such as gjr, or historical with a window or a period"
        )
    if calmer:
        yield f"stress.date lowers the volatility of {listing(calmer)}, which was calmer than today"


def assumed(start: Start, assumptions: Assumptions) -> Start:
    """Apply the long-run volatilities and the correlations that a config assumes to a start."""
    volatilities = {
        index: assumptions.volatility[factor.name] / math.sqrt(factor.periods_per_year)
        for index, factor in enumerate(start.model.factors)
        if factor.name in assumptions.volatility
    }
    if volatilities:
        with error_context("assumptions.volatility"):
            estimates, state = start.model.with_long_run_volatilities(
                start.estimates, start.state, volatilities
            )
        start = replace(start, estimates=estimates, state=state)
    correlated = _with_correlations(start, assumptions.correlation or None, _ASSUMED_CORRELATION)
    if assumptions.start and assumptions.correlation:
        _refuse_moved_estimates(start, correlated, assumptions)
    return correlated


def _refuse_moved_estimates(start: Start, correlated: Start, assumptions: Assumptions) -> None:
    """Refuse correlations of factors without history that would bend those estimated among the rest."""
    stated, names = assumptions.start, [factor.name for factor in start.model.factors]
    among_others = {
        name: kept
        for name, others in assumptions.correlation.items()
        if name not in stated and (kept := {o: x for o, x in others.items() if o not in stated})
    }
    intended = _with_correlations(start, among_others or None, _ASSUMED_CORRELATION)
    model, count = start.model.dependence_model, min(map(names.index, stated))
    assert isinstance(model, DependenceModel)
    before, after = (
        model.long_run_correlation(each.estimates[-1])[:count, :count]
        for each in (intended, correlated)
    )
    if (gaps := abs(after - before)).max(initial=0) > _NEGLIGIBLE_SHIFT:
        i, j = divmod(int(gaps.argmax()), count)
        raise InputError(
            f"{_ASSUMED_CORRELATION}: a pair that is left out has a correlation of zero for "
            f"{listing(stated)}, and the result contradicts the {before[i, j]:.2f} between {names[i]} "
            f"and {names[j]}; state correlations with both, which agree with that figure"
        )


def stressed(start: Start, config: Config) -> Start:
    """Apply `stress.volatility_scale` and `stress.correlation` to a start."""
    scales = np.array([config.volatility_scale(factor.name) for factor in start.model.factors])
    if (scales != 1).any():
        with error_context("stress.volatility_scale"):
            state = start.model.with_scaled_volatilities(
                start.estimates, start.state, start.recent, scales
            )
        start = replace(start, state=state)
    correlation = config.stress.correlation if config.stress else None
    return _with_correlations(start, correlation, "stress.correlation")


def _with_correlations(start: Start, stated: Correlations | None, key: str) -> Start:
    if stated is None:
        return start
    with error_context(key):
        given = _given_correlations(stated, [factor.name for factor in start.model.factors])
        estimates, state = start.model.with_correlations(start.estimates, start.state, given)
    warnings = [*start.warnings, *(f"{key}: {text}" for text in estimates[-1].warnings)]
    return replace(start, estimates=estimates, state=state, warnings=warnings)


def _given_correlations(stated: Correlations, names: list[str]) -> Matrix:
    """Return the matrix of the correlations that a config sets, with NaN for the others."""
    given = np.full((len(names), len(names)), np.nan)
    if isinstance(stated, dict):
        for name, others in stated.items():
            for other, value in others.items():
                i, j = names.index(name), names.index(other)
                if not np.isnan(given[i, j]) and given[i, j] != value:
                    raise InputError(f"{name} and {other} are given two values; keep one")
                given[i, j] = given[j, i] = value
    else:
        given[...] = stated
    np.fill_diagonal(given, 1.0)
    return given


def forced_changes(stress: Stress, names: Sequence[str]) -> dict[int, dict[int, float]]:
    """Return the forced changes by step, counted from zero, and then by the factor's position."""
    changes: dict[int, dict[int, float]] = {}
    for move in stress.moves:
        change = math.log1p(move.simple_return or 0) if move.change is None else move.change
        changes.setdefault(move.step - 1, {})[names.index(move.factor)] = change
    return changes


def unfiltered_move_warnings(
    model: MultivariateModel[Any],
    forced: Mapping[int, Mapping[int, float]],
    first_is_filtered: bool,
) -> list[str]:
    """Warn of forced moves that a latent volatility does not learn from.

    Only a move that follows the history directly can go through the filter of a latent state.
    """
    moved = {
        i for step, changes in forced.items() if step or not first_is_filtered for i in changes
    }
    return [
        f"stress.moves: the volatility of {model.factors[i].name} is latent, and answers a move "
        "only through its leverage; force it at step 1 from today's state for the full effect"
        for i in sorted(moved)
        if model.factor_models[i].has_latent_state
    ]
