"""Judging the percentiles of a scenario set by the config's criteria."""

import math
from collections.abc import Sequence
from dataclasses import replace

from volsim.analysis.risk.percentiles import paths_needed, tail_level
from volsim.analysis.risk.weights import Weights
from volsim.analysis.risk.worst_losses import TailPlan, WorstLosses
from volsim.config.criteria import Bound, Criterion, bounds_of
from volsim.config.sections import Simulation
from volsim.core.errors import InputError
from volsim.core.records import Record
from volsim.data.history import Factor
from volsim.numerics.arrays import Cube

_Side = tuple[str, int, int]
"""A factor, a horizon, and the sign that makes losses of the values in one of its tails."""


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


class CriteriaAccumulator:
    """Accumulates the percentile that each bound is on, as the VaR of the nearer tail of all paths."""

    def __init__(
        self,
        bounds: Sequence[Bound],
        names: Sequence[str],
        horizons: Sequence[int],
        tails: TailPlan,
    ) -> None:
        self._bounds, self._names, self._horizons = bounds, names, horizons
        levels: dict[_Side, set[float]] = {}
        for bound in bounds:
            levels.setdefault(_side(bound), set()).add(tail_level(bound.percentile))
        self._tails = {
            side: WorstLosses(replace(tails, levels=tuple(sorted(asked))))
            for side, asked in levels.items()
        }

    def add(self, first_path: int, values: Cube, weights: Weights) -> None:
        """Take in values by factor, horizon and path."""
        for (name, horizon, sign), tail in self._tails.items():
            outcomes = values[self._names.index(name), self._horizons.index(horizon)]
            tail.add(first_path, sign * outcomes, weights=weights)

    def merge(self, later: "CriteriaAccumulator") -> None:
        for side, tail in self._tails.items():
            tail.merge(later._tails[side])

    def results(self) -> list[CriterionResult]:
        """Compare each bound with its percentile."""
        return [self._result(bound) for bound in self._bounds]

    def _result(self, bound: Bound) -> CriterionResult:
        *_, sign = side = _side(bound)
        figure = self._tails[side].figure(bound.horizon, tail_level(bound.percentile))
        assert figure.var is not None  # `require_supported` has seen to it
        value, ends = sign * figure.var, sorted(sign * end for end in figure.var_interval or ())
        return CriterionResult(
            **bound._asdict(),
            value=value,
            interval=(ends[0], ends[1]) if ends else None,
            passed=bound.admits(value),
        )


def _side(bound: Bound) -> _Side:
    return bound.factor, bound.horizon, -1 if bound.percentile < 50 else 1
