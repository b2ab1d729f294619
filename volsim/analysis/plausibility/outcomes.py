"""All that the checks know of the simulated paths.

A *change* here is cumulative: the log return of a price since today, or the difference in a level.
Every vector has an entry for each horizon that the report supports.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from volsim.numerics.arrays import Matrix, Vector


@dataclass(frozen=True)
class Dispersion:
    """The mean and the standard deviation of a quantity across paths."""

    mean: Vector
    deviation: Vector


@dataclass(frozen=True)
class Extremes:
    """How far a factor's changes reach."""

    share_beyond: Vector
    """The share of paths outside `Expectation.bounds`."""
    lowest: Vector
    highest: Vector
    weight_of_highest: Vector
    """The weight of the path that reaches `highest`."""


@dataclass(frozen=True)
class Tail:
    """The losses beyond the VaR at the report's highest level."""

    level: float
    var: Vector
    es: Vector
    few: int
    """The number of paths that count as a few of this tail's, or their total weight."""
    es_from_few: Vector
    """How much the ES would fall if the few worst paths lost only the VaR."""


@dataclass(frozen=True)
class FactorOutcome:
    """What one factor did on the paths. A tail is None if the paths are too few for a VaR."""

    changes: Dispersion
    extremes: Extremes
    fall: Tail | None
    rise: Tail | None


@dataclass(frozen=True)
class PortfolioOutcome:
    """What the portfolio did on the paths."""

    held: Sequence[str]
    """The factors that its value depends on."""
    short: Sequence[str]
    """The factors whose rise costs it without limit."""
    pnl: Dispersion
    tail: Tail | None


@dataclass(frozen=True)
class Outcomes:
    """What the paths did."""

    paths: float
    """The effective number of paths, which sets the allowance for Monte Carlo error."""
    is_weighted: bool
    factors: Sequence[FactorOutcome]
    gaps: Sequence[Dispersion]
    """The gap of each of `Expectations.pairs`."""
    correlation: Matrix | None
    """The correlations of one-step changes, pooled over paths and steps."""
    portfolio: PortfolioOutcome | None
