"""Judging the percentiles of a scenario set by the config's criteria."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from volsim.analysis.risk.percentiles import (
    PercentileAccumulator,
    WeightedPercentiles,
    paths_needed,
    quantiles,
)
from volsim.analysis.risk.weights import Weights
from volsim.config.criteria import Bound, Criterion, bounds_of
from volsim.config.sections import Simulation
from volsim.core.errors import InputError
from volsim.core.records import Record
from volsim.data.history import Factor
from volsim.numerics.arrays import Vector

_STANDARD_ERRORS = 1.96  # on each side of a 95% interval


class CriterionResult(Record):
    """A bound on a percentile, beside the value that all the paths give it."""

    factor: str
    horizon: int
    percentile: float
    at_least: float | None
    at_most: float | None
    standard: str | None
    """The published table that the bound is a point of, if any."""
    value: float
    interval: tuple[float, float] | None
    """A 95% interval for the Monte Carlo error, unless the paths are too few for one."""
    passed: bool

    @property
    def is_marginal(self) -> bool:
        """Whether a bound lies within the interval, so that another seed may reverse the verdict."""
        low, high = self.interval or (-math.inf, math.inf)
        return any(b is not None and low < b < high for b in (self.at_least, self.at_most))


def require_supported(
    criteria: Sequence[Criterion],
    factors: Sequence[Factor],
    settings: Simulation,
    steps: Sequence[int],
) -> None:
    """Raise InputError at a criterion that the paths cannot decide, so that none passes unseen.

    `steps` are those at which the paths tell each factor's level.
    """
    for index, criterion in enumerate(criteria):
        for bound in reversed(bounds_of([criterion], factors)):
            if reason := _unsupported(bound, settings, steps):
                raise InputError(
                    f"criteria[{index}] cannot be checked: {reason}, or drop the criteria with "
                    "--set 'criteria=[]'"
                )


def _unsupported(bound: Bound, settings: Simulation, steps: Sequence[int]) -> str | None:
    step = f"it needs step {bound.horizon:,}"
    if bound.horizon > settings.horizon:
        return f"{step}, and the paths end at step {settings.horizon:,}; raise simulation.horizon"
    if bound.horizon not in settings.written_steps:
        return f"{step}, which is not written; add it to simulation.steps"
    if bound.horizon not in steps:
        return f"{step}, and the changes before it were not all written; simulate again"
    if settings.paths < (needed := paths_needed(bound.percentile)):
        return f"percentile {bound.percentile:g} needs {needed:,} paths; raise simulation.paths"
    return None


def judged(bounds: Sequence[Bound], kept: PercentileAccumulator) -> Iterator[CriterionResult]:
    """Compare each bound with the percentile of all paths."""
    for bound in bounds:
        value, interval = _estimate(
            kept.on_all_paths(bound.factor, bound.horizon), kept.weights, bound.percentile
        )
        yield CriterionResult(
            **bound._asdict(), value=value, interval=interval, passed=bound.admits(value)
        )


def _estimate(
    values: Vector, weights: Weights, percentile: float
) -> tuple[float, tuple[float, float] | None]:
    """Return a percentile, and an interval from the binomial error in the share of paths below it."""
    if weights is not None:
        percentiles = WeightedPercentiles(values, weights)
        return percentiles.value(percentile), percentiles.interval(percentile)
    reach = _STANDARD_ERRORS * math.sqrt(percentile * (100 - percentile) / len(values))
    ends = [end for end in (percentile - reach, percentile + reach) if 0 < end < 100]
    value, *interval = quantiles(values, [percentile, *ends]).tolist()
    known = len(interval) == 2 and np.isfinite(interval).all()
    return value, (interval[0], interval[1]) if known else None
