"""The checks of how factors move together."""

import math
from collections.abc import Iterator

import numpy as np

from volsim.analysis.plausibility.check import Check, Subject, size_text
from volsim.analysis.plausibility.context import (
    BOOTSTRAP,
    RECOMMENDED_MODEL,
    Context,
    sampling_error,
)
from volsim.analysis.plausibility.expectations import Pair, historical_correlation
from volsim.analysis.plausibility.outcomes import Dispersion
from volsim.analysis.plausibility.today import mean_survival
from volsim.numerics.arrays import Matrix

# Correlations are compared as Fisher's z, which tells 0.99 from 0.95. A correlation that moves may
# stand further from history's while today's state lasts.
_Z_GAP, _Z_GAP_TODAY = 0.3, 0.45
_CLOSEST = 0.995  # closer correlations count as equal, and are left to the check of the gap
_WIDER_GAP = 1.5  # and up to one more, while today's correlation lasts
_LONGEST_HALF_LIFE = 1e9


def dependence_checks(context: Context) -> Iterator[Check]:
    """Yield the checks of the correlations, and of the gap of each close pair."""
    indexes = context.expected.factors.keys()
    if len(indexes) < 2:
        return
    model, estimates = context.fitted.model, context.fitted.estimates
    dependence, estimate = model.dependence_model, estimates[-1]
    rate = dependence.decay_rate(estimate) if dependence.state_moves(estimate) else 0.0
    if rate > 0:
        yield _memory(context, rate)
    # Imposing correlations also moves the pairs that are not named, to keep the matrix valid.
    imposed = (
        context.stress.correlation is not None or context.header.fit.config.assumptions.correlation
    )
    if imposed or not all(map(context.uses_whole_history, indexes)):
        return
    fit, simulated = context.header.fit, context.outcomes.correlation
    if fit.history.correlation and simulated is not None and not context.stress.moves:
        yield from _correlations(context, historical_correlation(fit), simulated, rate)
    for pair, gap in zip(context.expected.pairs, context.outcomes.gaps, strict=True):
        names = context.names[pair.first], context.names[pair.second]
        if not any(name in context.displaced or name in context.derived for name in names):
            yield _gap(context, pair, gap)


def _memory(context: Context, rate: float) -> Check:
    """Check that correlations return to their long-run level within the length of the history."""
    half_life = min(math.log(0.5) / math.log(rate) if rate < 1 else math.inf, _LONGEST_HALF_LIFE)
    # A late listing does not shorten the history that the other pairs have.
    dates = sorted(factor.observations for factor in context.expected.factors.values())[-2]
    count = len(context.steps)
    label = context.header.fit.dependence.label
    duration = context.header.in_words(max(1, round(half_life)))
    finding = f"correlations under {label} revert with a half-life of {duration}"
    if half_life > dates:
        finding = f"correlations under {label} have a persistence of {rate:.4f} and never revert"
    return context.subject("dependence", context.names).check(
        "correlation_memory",
        np.full(count, half_life),
        np.full(count, float(dates)),
        lambda _: finding,
        f"set dependence: ccc, or {RECOMMENDED_MODEL} if volatility is constant or modelled jointly",
    )


def _correlations(
    context: Context, historical: Matrix, simulated: Matrix, rate: float
) -> Iterator[Check]:
    """Check the pair that is furthest from history, and the furthest of any other factor that fails."""
    first, second = (np.arctanh(m.clip(-_CLOSEST, _CLOSEST)) for m in (simulated, historical))
    gaps = np.nan_to_num(abs(first - second), nan=-1)
    derived = [name in context.derived for name in context.names]
    gaps[derived, :] = gaps[:, derived] = -1
    np.fill_diagonal(gaps, -1)
    dates, horizon = (
        context.header.fit.history.shared_observations,
        context.header.simulation.horizon,
    )
    limit = _Z_GAP + 3 / math.sqrt(max(dates - 3, 1)) + context.noise
    remedy = "set dependence: dcc"
    if rate > 0:
        limit += _Z_GAP_TODAY * float(mean_survival(rate, np.array([float(horizon)]))[0])
        remedy = "set dependence: ccc"
    partners = list(enumerate(gaps.argmax(axis=1).tolist()))
    shown = [pair for pair in partners if gaps[pair] > limit] or [max(partners, key=gaps.item)]
    count = len(context.steps)

    def check(i: int, j: int) -> Check:
        return _subject(context, i, j).check(
            "correlation",
            np.full(count, gaps[i, j]),
            np.full(count, limit),
            lambda _: (
                f"the correlation is {simulated[i, j]:.2f} on paths against {historical[i, j]:.2f} "
                "in history"
            ),
            f"{remedy}, or {BOOTSTRAP}",
        )

    yield from (check(i, j) for i, j in sorted({(min(pair), max(pair)) for pair in shown}))


def _gap(context: Context, pair: Pair, gap: Dispersion) -> Check:
    """Check how far two twins drift apart against how far they did over as many steps of history."""
    first, second = (context.expected.factors[i].today for i in (pair.first, pair.second))
    limits = (_WIDER_GAP + first.weight) * np.maximum(first.highest, second.highest)
    limits *= pair.historical * np.exp(sampling_error(context.steps, pair.steps) + context.noise)
    names = context.names[pair.first], context.names[pair.second]
    # Stressing one twin more than the other, or assuming another volatility for it, parts them.
    config = context.header.fit.config
    settings = {(config.volatility_scale(n), config.assumptions.volatility.get(n)) for n in names}
    alike = context.unforced & (len(settings) == 1)
    subject = _subject(context, pair.first, pair.second)
    kind = context.header.fit.factors[names[0]].kind
    return subject.check(
        "pair_gap",
        gap.deviation,
        np.where(alike, limits, np.maximum(limits, gap.deviation)),
        lambda at: (
            f"their gap {subject.over(at)} has a standard deviation of "
            f"{size_text(gap.deviation[at], kind)} against {size_text(pair.historical[at], kind)} "
            "in history"
        ),
        f"that overstates the risk of a hedge, so {context.better_model(pair.first)}",
    )


def _subject(context: Context, i: int, j: int) -> Subject:
    names = [context.names[index] for index in sorted((i, j))]
    return context.subject(" and ".join(names), names)
