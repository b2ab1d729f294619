"""The checks of one factor's paths, and of the drift in a portfolio's."""

import math
from collections.abc import Iterator

import numpy as np
import scipy

from volsim.analysis.plausibility.check import PORTFOLIO, Check, Subject, move_text, size_text
from volsim.analysis.plausibility.context import Context, sampling_error
from volsim.analysis.plausibility.outcomes import Dispersion, PortfolioOutcome
from volsim.models.base.features import Feature
from volsim.numerics.arrays import Vector

# A standard deviation may pass the expected one by this multiple, and by more at short horizons,
# since models rightly differ on today's volatility.
_WIDER, _WIDER_TODAY = 1.2, 0.4
_WIDER_THAN_REVERTING = 1.35  # further, where history spreads less than a random walk
_NARROWER = 0.5
_COLLAPSED = 0.2  # of the normal VaR at the narrowest plausible volatility
_LOWEST_TAIL_LEVEL = 0.9
_EXTREME_SHARE = 1e-4
# A single path is an explosion if its price grows tenfold, and by twice the plausible log return.
_TENFOLD, _EXPLOSION = math.log(10), 2.0
_NORMAL_VAR = 1.96  # the 97.5% VaR of a normal loss, in standard deviations
# The share of that VaR which a drift may make. Diversifying lowers a portfolio's risk and not its drift.
_DRIFT_SHARE, _PORTFOLIO_DRIFT_SHARE = 1 / 3, 1 / 2
_MANY_UNCHANGED, _LONG_HALT = 0.2, 5
_BY_CHANCE = 1e-3  # a run of unchanged values that is likelier than this is no halt


class FactorChecks:
    """Checks one factor's cumulative changes against its history."""

    def __init__(self, context: Context, index: int) -> None:
        self._context, self._index, name = context, index, context.names[index]
        self._subject = context.subject(name, [name])
        self._expected = context.expected.factors[index]
        self._outcome = context.outcomes.factors[index]
        self._fit = context.header.fit.factors[name]
        self._model = context.models[index]

    def __iter__(self) -> Iterator[Check]:
        """Yield the checks that apply. After a collapse, the paths' other properties mean nothing."""
        context = self._context
        if collapse := self._collapse():
            yield collapse
            if not collapse.passed:
                return
        if context.uses_whole_history(self._index):
            if self._subject.name not in context.displaced:
                yield self._volatility()
            yield self._extremes()
        if context.has_estimated_drift(self._index):
            yield self._drift()

    def _size(self, value: float) -> str:
        return size_text(value, self._fit.kind)

    def _collapse(self) -> Check | None:
        """Compare the distance from the mean to the VaR with a normal distribution's."""
        tail = self._outcome.fall
        if tail is None or tail.level < _LOWEST_TAIL_LEVEL:
            return None
        quantile = -tail.var
        if self._fit.kind == "price":
            quantile = np.log(np.maximum(1 - tail.var, np.finfo(float).tiny))
        distance = abs(self._outcome.changes.mean - quantile)
        normal = scipy.special.ndtri(tail.level)
        return self._subject.check(
            "collapse",
            distance,
            _COLLAPSED * normal * self._expected.narrowest * self._context.unforced,
            lambda at: (
                f"the {100 * tail.level:g}% VaR {self._subject.over(at)} is "
                f"{self._size(distance[at])} before drift, where history suggests "
                f"{self._size(normal * self._expected.historical[at])}"
            ),
            self._collapse_remedy(),
            at_least=True,
        )

    def _collapse_remedy(self) -> str:
        moved = np.array(self._context.header.fit.history.factors[self._subject.name].recent) != 0
        remedy = self._context.better_model(self._index)
        halt = int(np.append(moved[::-1], True).argmax())
        share = 1 - moved[: len(moved) - halt].mean() if halt < len(moved) else 0.0
        if halt >= _LONG_HALT and share**halt < _BY_CHANCE:
            return f"the last {halt:,} values are unchanged, so {remedy} or cut them with data.end"
        if share >= _MANY_UNCHANGED:
            return f"{share:.0%} of recent values are unchanged, so {remedy} or data.resample"
        return remedy

    def _volatility(self) -> Check:
        context, expected = self._context, self._expected
        simulated, slack = self._outcome.changes.deviation, math.exp(context.noise)
        error = sampling_error(context.steps, expected.observations)
        # The error of the drift widens a fan that carries it.
        tolerance = (_WIDER + _WIDER_TODAY * expected.today.weight) * slack
        tolerance *= np.sqrt(1 + context.steps / expected.observations)
        reverting = expected.historical * expected.today.highest
        reverting *= _WIDER_THAN_REVERTING * np.exp(3 * error)
        ceiling = tolerance * np.minimum(expected.widest, reverting)
        floor = _NARROWER * expected.narrowest * np.exp(-error) * context.unforced / slack
        too_narrow = bool((simulated < floor).any() and not (simulated > ceiling).any())
        remedy = context.better_model(self._index)
        history_reverts = (simulated > ceiling) & (reverting < expected.widest)
        if history_reverts.any() and not self._model.level_dependent:
            model = "exp_vasicek" if self._fit.kind == "price" else "vasicek"
            remedy = f"history reverts to a mean, so set model: {model}"

        def finding(at: int) -> str:
            walk = expected.one_step * math.sqrt(context.steps[at])
            usual = expected.historical[at]
            usual = usual if too_narrow or history_reverts[at] else max(usual, walk)
            text = (
                f"volatility {self._subject.over(at)} is {self._size(simulated[at])} against "
                f"{self._size(usual)} in history"
            )
            if not too_narrow and (highest := expected.today.highest[at]) > 1.05:
                text += f", or {self._size(usual * highest)} from so volatile a start"
            return text

        limits = floor if too_narrow else ceiling
        return self._subject.check("volatility", simulated, limits, finding, remedy, too_narrow)

    def _extremes(self) -> Check:
        extremes, paths = self._outcome.extremes, self._context.outcomes.paths
        fall, rise = self._expected.bounds
        # A share this far above the allowed one is no accident of the seed.
        allowed = _EXTREME_SHARE + self._context.noise * math.sqrt(_EXTREME_SHARE) + 0.5 / paths
        limits = np.full(len(rise), allowed)
        if self._fit.kind == "price":
            # The largest of more draws is rightly larger, and a light path is one of more draws.
            log_draws = math.log(paths) - np.log(np.minimum(extremes.weight_of_highest, 1))
            multiple = _EXPLOSION * np.maximum(1, log_draws / -math.log(_EXTREME_SHARE))
            limits[extremes.highest > np.maximum(multiple * rise, _TENFOLD)] = 0

        def finding(at: int) -> str:
            lowest, highest, fall_text, rise_text = (
                move_text(changes[at], self._fit.kind)
                for changes in (extremes.lowest, extremes.highest, fall, rise)
            )
            return (
                f"moves {self._subject.over(at)} run from {lowest} to {highest}, and "
                f"{100 * extremes.share_beyond[at]:.2g}% of paths leave the plausible range of "
                f"{fall_text} to {rise_text}"
            )

        return self._subject.check(
            "extremes",
            extremes.share_beyond,
            limits,
            finding,
            self._context.better_model(self._index),
        )

    def _drift(self) -> Check:
        changes = self._outcome.changes
        remedy = "set assumptions.drift"
        if self._fit.kind != "price" or not self._model.supports(Feature.DRIFT):
            remedy = "set model.fixed: {mu: 0}, or a mean-reverting model such as vasicek"
        amounts = [move_text(mean, self._fit.kind) for mean in changes.mean.tolist()]
        return _drift(self._context, self._subject, changes, amounts, remedy)


def portfolio_drift(context: Context, portfolio: PortfolioOutcome) -> Iterator[Check]:
    """Check the portfolio's own drift, since a hedge removes risk and may leave the drift.

    If the user chose any part of that drift, the mean P&L cannot be blamed on the fit.
    """
    held = set(portfolio.held)
    estimated = (
        context.has_estimated_drift(i) for i, name in enumerate(context.names) if name in held
    )
    if len(held) > 1 and all(estimated):
        amounts = [move_text(mean, "level") for mean in portfolio.pnl.mean.tolist()]
        subject = context.subject(PORTFOLIO, [])
        remedy = "set assumptions.drift for prices, and model.fixed: {mu: 0} for levels"
        yield _drift(context, subject, portfolio.pnl, amounts, remedy)


def _drift(
    context: Context, subject: Subject, moves: Dispersion, amounts: list[str], remedy: str
) -> Check:
    """Compare the mean with the 97.5% VaR that a normal loss without drift would have."""
    most = _DRIFT_SHARE if subject.factors else _PORTFOLIO_DRIFT_SHARE
    shares: Vector = np.zeros(len(context.steps))
    measurable = context.unforced & (moves.deviation > 0)
    np.divide(abs(moves.mean), _NORMAL_VAR * moves.deviation, out=shares, where=measurable)
    return subject.check(
        "drift",
        shares,
        np.full(len(shares), most + context.noise / _NORMAL_VAR),
        lambda at: (
            f"the fitted drift of {amounts[at]} {subject.over(at)} shifts the 97.5% VaR by about "
            f"{shares[at]:.0%} of its size"
        ),
        f"history cannot tell a drift that well, so {remedy}",
    )
