"""The checks that an expected shortfall exists, and that it does not rest on a few paths."""

from collections.abc import Iterator

import numpy as np

from volsim.analysis.plausibility.check import PORTFOLIO, Check, Subject
from volsim.analysis.plausibility.context import RECOMMENDED_MODEL, Context
from volsim.analysis.plausibility.outcomes import PortfolioOutcome, Tail
from volsim.core.errors import listing

# The worst twentieth of a Pareto tail makes a fifth of its mean when the variance becomes infinite.
_MOST_FROM_FEW = 0.25
_SMALL_TAIL = 100  # with fewer paths in the tail, more paths may be all that is needed


def factor_shortfall(context: Context, index: int) -> Iterator[Check]:
    """Check the ES of a level's fall and rise. A price cannot lose more than itself."""
    name, outcome = context.names[index], context.outcomes.factors[index]
    if outcome.fall and outcome.rise:
        subject, remedy = (
            context.subject(name, [name]),
            context.better_model(index),
        )
        checks = [_concentration(context, subject, t, remedy) for t in (outcome.fall, outcome.rise)]
        failed = sorted({horizon for check in checks for horizon in check.failed_horizons})
        worst = max(checks, key=lambda check: check.value)
        yield worst.model_copy(update={"failed_horizons": failed})


def portfolio_shortfall(context: Context, portfolio: PortfolioOutcome) -> Iterator[Check]:
    """Check that the portfolio's ES exists and, if it does, that enough paths support it."""
    subject = context.subject(PORTFOLIO, [])
    short, fitted = set(portfolio.short), context.fitted
    prices = [
        (i, name)
        for i, (name, factor) in enumerate(context.header.fit.factors.items())
        if name in short and factor.kind == "price"
    ]
    if prices:
        unbounded = [
            name for i, name in prices if not fitted.model.has_mean_price(fitted.estimates, i)
        ]
        finding = "no short price has unbounded fat tails"
        if unbounded:
            finding = (
                f"the ES does not exist, since a short position in {listing(unbounded, most=3)} has "
                "no mean loss under unbounded fat tails"
            )
        count = len(context.steps)
        yield subject.check(
            "es_exists",
            np.full(count, float(len(unbounded))),
            np.zeros(count),
            lambda _: finding,
            f"use the VaR, or {RECOMMENDED_MODEL}",
        )
        if unbounded:
            return
    if portfolio.tail:
        remedies = {
            context.better_model(i) for i, n in enumerate(context.names) if n in portfolio.held
        }
        remedy = RECOMMENDED_MODEL if RECOMMENDED_MODEL in remedies else min(remedies, default="")
        yield _concentration(context, subject, portfolio.tail, remedy)


def _concentration(context: Context, subject: Subject, tail: Tail, remedy: str) -> Check:
    # A drift can bring the ES itself near zero, so its two parts are added in size.
    size = np.maximum(abs(tail.var) + tail.es - tail.var, np.finfo(float).tiny)
    shares = tail.es_from_few / size
    if context.outcomes.paths * (1 - tail.level) < _SMALL_TAIL:
        remedy = f"raise simulation.paths, or {remedy}"
    paths = "the worst path makes" if tail.few == 1 else f"the worst {tail.few:,} paths make"
    if context.outcomes.is_weighted:
        paths = f"the worst paths, with a total weight of {tail.few:,}, make"
    return subject.check(
        "es_concentration",
        shares,
        np.full(len(shares), _MOST_FROM_FEW),
        lambda at: f"{paths} {shares[at]:.0%} of the {100 * tail.level:g}% ES {subject.over(at)}",
        f"it will change with the seed, so {remedy}",
    )
