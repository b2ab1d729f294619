"""The check that a history is long enough to vouch for the report's horizons."""

from collections.abc import Iterator

import numpy as np

from volsim.analysis.plausibility.check import Check, Subject
from volsim.analysis.plausibility.context import Context

_FEWEST_PERIODS = 3


def horizon_check(context: Context, index: int) -> Iterator[Check]:
    """Check a factor, or a whole curve at its shortest tenor, unless the user states its long run."""
    fit, name = context.header.fit, context.names[index]
    config = fit.config
    if curve_name := config.curve_of.get(name):
        curve = config.curves[curve_name]
        tenors = list(curve.maturities)
        if name == tenors[0] and not (curve.long_run and curve.half_life):
            observations = max(fit.factors[tenor].observations for tenor in tenors)
            remedy = f"state long_run and half_life under curves.{curve_name}, give more data,"
            yield _check(context, context.subject(curve_name, tenors), observations, remedy)
    elif not (context.has_stated_drift(index) and name in config.assumptions.volatility):
        observations = context.expected.factors[index].observations
        remedy = "give more data"
        if fit.factors[name].kind == "price":
            remedy = "state assumptions.drift and assumptions.volatility, give more data,"
        yield _check(context, context.subject(name, [name]), observations, remedy)


def _check(context: Context, subject: Subject, observations: int, remedy: str) -> Check:
    steps, longest = np.array(subject.horizons, float), max(1, observations // _FEWEST_PERIODS)
    a_year = max(1, round(max(context.header.fit.clock.periods_per_year)))
    advised = subject.in_words(longest // a_year * a_year or longest)
    return subject.check(
        "horizon",
        steps,
        np.full(len(steps), float(longest)),
        lambda at: (
            f"the history of {observations:,} changes is {float(f'{observations / steps[at]:.2g}'):,g} "
            f"times as long as the horizon of {subject.in_words(subject.horizons[at])}"
        ),
        f"it cannot vouch for that, so {remedy} or keep risk.horizons within {advised}",
    )
