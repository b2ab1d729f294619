"""From the config's views to the posterior, and to what the report says of it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from volsim.analysis.risk.report import Report
from volsim.analysis.views.pooling import Constraint, InfeasibleError, conflicting, pool
from volsim.analysis.views.results import FactorRisk, ViewResult, ViewsEffect
from volsim.config.views import View
from volsim.core.errors import InputError, listing
from volsim.numerics.arrays import Matrix, Vector

# Few paths are left if the views keep under a tenth of the effective number, or if they halve it and
# leave fewer than put ten paths beyond a 99% VaR.
_SMALL_SHARE = 0.1
_FEW_PATHS = 1000


class Reweighting:
    """The probabilities of the paths under some views."""

    def __init__(self, views: Sequence[View], values: Matrix, prior: Vector) -> None:
        """`values` has a row for each view. Raises InputError, naming the views, if they cannot be met."""
        self._views, self._prior = views, prior
        self._constraints = [_constraint(*pair) for pair in zip(views, values, strict=True)]
        for index, (view, row) in enumerate(zip(views, values, strict=True)):
            if not _is_within_reach(self._constraints[index]):
                raise InputError(_outside(index, view, row))
        try:
            posterior = pool(prior, self._constraints)
        except InfeasibleError:
            first, *others = conflicting(prior, self._constraints)
            if not others:
                raise InputError(_outside(first, views[first], values[first])) from None
            names = " and ".join(_named(index, views[index]) for index in (first, *others))
            raise InputError(
                f"{names} conflict: no probabilities of these {len(prior):,} paths were found that "
                "meet them together; drop or soften one, or simulate more paths"
            ) from None
        self.probabilities = posterior.probabilities
        self.binding: list[bool] = (posterior.multipliers != 0).tolist()

    def reported(self, before: Report, after: Report) -> Report:
        """Return the report on the reweighted paths, with the views and the risk before them."""
        effect = ViewsEffect(
            relative_entropy=max(scipy.special.rel_entr(self.probabilities, self._prior).sum(), 0),
            effective_paths_before=1 / (self._prior @ self._prior),
            effective_paths_after=1 / (self.probabilities @ self.probabilities),
            largest_probability=self.probabilities.max(),
            portfolio_before=before.portfolio.risk if before.portfolio else None,
            factors_before={
                name: FactorRisk(risk=factor.risk, risk_rise=factor.risk_rise)
                for name, factor in before.factors.items()
            },
        )
        warnings = [*_warnings(effect, after.paths), *_new_failures(before, after), *after.warnings]
        return after.model_copy(
            update={"views": list(self._results()), "views_effect": effect, "warnings": warnings}
        )

    def _results(self) -> Iterator[ViewResult]:
        for view, limits, binding in zip(self._views, self._constraints, self.binding, strict=True):
            yield ViewResult(
                **view.model_dump(include={"factor", "horizon", "below", "above"}),
                statistic=view.statistic,
                at_least=limits.low if math.isfinite(limits.low) else None,
                at_most=limits.high if math.isfinite(limits.high) else None,
                prior=limits.statistic(self._prior),
                posterior=limits.statistic(self.probabilities),
                binding=binding,
            )


def _constraint(view: View, values: Vector) -> Constraint:
    if view.statistic == "probability":
        above = -math.inf if view.above is None else view.above
        below = math.inf if view.below is None else view.below
        values = ((above < values) & (values < below)).astype(np.float64)
    return Constraint(values, *view.limits, on_volatility=view.statistic == "volatility")


def _is_within_reach(constraint: Constraint) -> bool:
    least, most = constraint.values.min(), constraint.values.max()
    if constraint.on_volatility:
        least, most = 0, (most - least) / 2
    return bool(constraint.low <= most and constraint.high >= least)


def _named(index: int, view: View) -> str:
    return f"views[{index}] (a {view.statistic} of {view.factor} at step {view.horizon:,})"


def _outside(index: int, view: View, values: Vector) -> str:
    return (
        f"{_named(index, view)} lies outside the scenarios, whose values there run from "
        f"{values.min():.4g} to {values.max():.4g}; check its unit (a price's simple return, or a "
        "level), soften it, or move the paths themselves with `assumptions` or `stress`"
    )


def _warnings(effect: ViewsEffect, paths: int) -> Iterator[str]:
    before, after = effect.effective_paths_before, effect.effective_paths_after
    if after < max(_SMALL_SHARE * before, min(_FEW_PATHS, before / 2)):
        yield (
            f"the views leave only {after:,.0f} effective paths of {paths:,}, and one path has a "
            f"probability of {effect.largest_probability:.2%}, so the figures rest on few scenarios; "
            "soften the views, or move the paths towards them with `assumptions`"
        )


def _new_failures(before: Report, after: Report) -> Iterator[str]:
    """Tell which checks the views fail, since a check's own advice is about the model."""
    earlier = {(check.name, check.subject) for check in before.failed_checks}
    failed = [(check.name, check.subject) for check in after.failed_checks]
    if names := [
        f"{name} ({subject})" for name, subject in failed if (name, subject) not in earlier
    ]:
        yield f"these checks fail only under the views, and not under the model alone: {listing(names)}"
