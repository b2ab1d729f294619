"""What a report says of the views, and of the risk before them."""

from volsim.analysis.risk.var_es import RiskFigure
from volsim.config.views import Statistic
from volsim.core.records import Record


class ViewResult(Record):
    """A view, with its statistic before and after the paths were reweighted."""

    factor: str
    horizon: int
    statistic: Statistic
    below: float | None
    above: float | None
    at_least: float | None
    at_most: float | None
    """An equality has the same value here as in `at_least`."""
    prior: float
    posterior: float
    binding: bool
    """Whether the view moved the probabilities. A bound that holds anyway does not."""

    @property
    def subject(self) -> str:
        """The statistic in words, such as "probability below -0.2"."""
        return self.in_words(percent=False)

    def in_words(self, percent: bool) -> str:
        """Name the statistic, with the ends of its event as they are or in percent."""
        scale, sign = (100, "%") if percent else (1, "")
        ends = (("above", self.above), ("below", self.below))
        event = " and ".join(
            f"{side} {scale * end:.10g}{sign}" for side, end in ends if end is not None
        )
        return f"{self.statistic} {event}".strip()


class FactorRisk(Record):
    """The risk of a factor's fall and, for a level, of its rise."""

    risk: list[RiskFigure]
    risk_rise: list[RiskFigure] | None


class ViewsEffect(Record):
    """How far the views moved the probabilities, and the risk without them."""

    relative_entropy: float
    """The Kullback-Leibler divergence of the posterior from the prior, in nats."""
    effective_paths_before: float
    effective_paths_after: float
    """One over the sum of the squared probabilities."""
    largest_probability: float
    portfolio_before: list[RiskFigure] | None
    factors_before: dict[str, FactorRisk]
