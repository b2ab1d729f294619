"""What a report says of the portfolio, of its groups and of its positions."""

from volsim.analysis.risk.losses import Drawdown, WorstPath
from volsim.analysis.risk.percentiles import Quantile
from volsim.analysis.risk.var_es import RiskFigure
from volsim.core.records import Record


class PartRisk(Record):
    """The risk of a group or a position on its own, and its share of the portfolio's ES."""

    horizon: int
    level: float
    var: float | None
    es: float | None
    es_contribution: float | None
    reason: str | None = None
    """Why `var` and `es` are None, if they are."""


class PartReport(Record):
    """A group of positions, or a single one."""

    value: float
    risk: list[PartRisk]


class Diversification(Record):
    """How much less the portfolio's VaR and ES are than the sum of its parts' own."""

    horizon: int
    level: float
    var: float
    es: float


class PortfolioReturn(Record):
    """The portfolio's gain up to a horizon. Returns are shares of its value, if that is positive."""

    horizon: int
    mean_pnl: float
    pnl_volatility: float
    upside_pnl: float | None
    """The gain that is passed as rarely as the loss at the lowest of `risk.levels`."""
    mean: float | None
    volatility: float | None
    upside: float | None
    active_return: float | None = None
    """The mean return over the benchmark's."""
    tracking_error: float | None = None
    """The standard deviation of the return over the benchmark's, at this horizon and not a year."""


class PortfolioReport(Record):
    """The portfolio's risk, in money."""

    positions: dict[str, float]
    """Each position's value today or, for an exposure to a level, its money per unit."""
    value: float = 0.0
    currency: str | None = None
    factors: list[str] = []
    """The factors that its value depends on."""
    risk: list[RiskFigure]
    returns: list[PortfolioReturn] = []
    quantiles: list[Quantile] = []
    """Percentiles of the P&L at each horizon."""
    groups: dict[str, dict[str, PartReport]] = {}
    """By column, each group in descending order of its contribution to ES."""
    by_position: dict[str, PartReport] = {}
    """Each position in the same order."""
    diversification: dict[str, list[Diversification]] = {}
    """The benefit across the groups of each column, and under `id` across the positions."""
    drawdown: Drawdown
    worst_paths: list[WorstPath]
