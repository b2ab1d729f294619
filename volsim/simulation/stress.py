"""Turning a config's `stress` into an estimate, a state and forced moves."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from volsim.calibration.fit import Fit
from volsim.config.sections import Stress
from volsim.data.history import History, Series
from volsim.errors import InputError
from volsim.models.book import Book, Parts, blaming
from volsim.models.interfaces import State
from volsim.models.parameters import Estimate
from volsim.numerics.arrays import Matrix, Vector

_WIDEST_LOG_SCALE, _HALVINGS = 8.0, 36


@dataclass(frozen=True)
class Start:
    estimate: Parts[Estimate]
    state: Parts[State]
    recent: History
    """The changes that led to the state."""
    warnings: Sequence[str] = ()


def unstressed_start(fit: Fit, book: Book) -> Start:
    """Today's, or that of the stress's date."""
    state, summaries = fit.state, fit.history.factors.values()
    recent, measures = [own.recent for own in summaries], [own.recent_measures for own in summaries]
    if fit.config.stress and (date := fit.config.stress.date):
        if fit.past is None or fit.past.date != date:
            raise InputError(
                "stress.date needs the history, which a fit does not hold; set it for calibrate or run"
            )
        pairs = zip(book.models, state, fit.past.states, strict=True)
        state = Parts.of([today if model.anchored else then for model, today, then in pairs])
        recent, measures = fit.past.recent, fit.past.recent_measures or [{}] * len(recent)
    series = (
        Series.of_changes(factor, np.array(changes)).with_measures(own)
        for factor, changes, own in zip(book.factors, recent, measures, strict=True)
    )
    return Start(fit.parts, state, History(tuple(series)))


def stressed(start: Start, book: Book, stress: Stress) -> Start:
    names, scale = [factor.name for factor in book.factors], stress.volatility_scale
    scales = np.array(
        [scale.get(name, 1.0) if isinstance(scale, dict) else scale for name in names]
    )
    if (scales != 1).any():
        start = replace(start, state=_scaled(start, book, scales))
    if stress.correlation is not None:
        with blaming("stress.correlation"):
            estimate, state = book.with_correlations(
                start.estimate, start.state, _entries(stress, names)
            )
        warnings = [f"stress.correlation: {text}" for text in estimate.dependence.warnings]
        start = Start(estimate, state, start.recent, warnings)
    return start


def _scaled(start: Start, book: Book, scales: Vector) -> Parts[State]:
    """The state that larger or smaller recent changes would have left. Any model's filter gives it."""
    wanted = scales * book.next_volatilities(start.estimate, start.state)
    logs, step = np.zeros(len(scales)), _WIDEST_LOG_SCALE / 2
    for _ in range(_HALVINGS):
        state = book.restated(start.estimate, start.state, start.recent.scaled(np.exp(logs)))
        found = book.next_volatilities(start.estimate, state)
        logs, step = logs + np.where(found < wanted, step, -step), step / 2
    for factor, model, scale, miss in zip(
        book.factors, book.models, scales, found / wanted, strict=False
    ):
        if scale != 1 and not math.isclose(miss, 1, rel_tol=1e-6):
            reach = (
                f"cannot start from {scale:g} times its volatility; "
                f"the nearest is {scale * miss:.3g} times"
            )
            raise InputError(f"stress.volatility_scale: {model.label} for {factor.name} {reach}")
    kept = zip(scales, start.state.margins, state.margins, strict=True)
    return Parts(tuple(own if scale == 1 else new for scale, own, new in kept), state.dependence)


def _entries(stress: Stress, names: list[str]) -> Matrix:
    given = np.full((len(names), len(names)), np.nan)
    if isinstance(stress.correlation, dict):
        for name, others in stress.correlation.items():
            for other, value in others.items():
                i, j = names.index(name), names.index(other)
                if not np.isnan(given[i, j]) and given[i, j] != value:
                    raise InputError(f"{name} and {other} are given two values; keep one")
                given[i, j] = given[j, i] = value
    else:
        given[...] = stress.correlation
    np.fill_diagonal(given, 1.0)
    return given


def forced_changes(
    stress: Stress, names: Sequence[str], horizon: int
) -> dict[int, dict[int, float]]:
    """By step counted from zero, then by factor."""
    changes: dict[int, dict[int, float]] = {}
    for move in stress.moves:
        if move.step > horizon:
            raise InputError(f"stress.moves: step {move.step} lies beyond the horizon of {horizon}")
        change = math.log1p(move.simple_return or 0) if move.change is None else move.change
        changes.setdefault(move.step - 1, {})[names.index(move.factor)] = change
    return changes


def unseen_moves(
    book: Book, forced: Mapping[int, Mapping[int, float]], first_is_seen: bool
) -> list[str]:
    """Only a move that follows history directly can go through a hidden state's filter."""
    moved = {i for step, own in forced.items() if step or not first_is_seen for i in own}
    return [
        f"stress.moves: the volatility of {book.factors[i].name} is hidden, and answers a move "
        "only through its leverage; force it at step 1 from today's state for the full effect"
        for i in sorted(moved)
        if book.models.margins[i].hidden
    ]
