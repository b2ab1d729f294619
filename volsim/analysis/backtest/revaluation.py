"""The portfolio in a backtest: today's positions in today's market, moved by past changes."""

from collections.abc import Iterator, Sequence

import numpy as np

from volsim.analysis.backtest.report import PORTFOLIO
from volsim.analysis.backtest.rolling import Forecasts, Quantities
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio.market import gains_of
from volsim.portfolio.today import today_of_history
from volsim.portfolio.valuation import Pricing, Valuation


def portfolio_valuation(config: Config, history: History, pricing: Pricing | None) -> Valuation:
    """Return the config's portfolio at the end of the history."""
    assert config.portfolio is not None
    # A benchmark's factors would narrow the dates, and today's calendar does not date past steps.
    portfolio = config.portfolio.model_copy(update={"benchmark": {}})
    tested = config.model_copy(update={"portfolio": portfolio, "simulation": Simulation()})
    return Valuation(tested, today_of_history(history, tested), pricing)


def profit_function(history: History, valuation: Valuation) -> Quantities:
    """Return the function that gives the P&L under summed changes of the history's factors."""
    places = {
        valuation.today.index(factor.name): place for place, factor in enumerate(history.factors)
    }

    def profit(changes: Cube, steps: Sequence[int]) -> Matrix:
        factors = valuation.today.factors
        gains = {i: gains_of(changes[places[i]], factors[i].kind) for i in valuation.factors}
        return valuation.pnl(gains, steps, steps[-1:]).T

    return profit


def capped_losses(forecasts: Forecasts, levels: Sequence[float]) -> Iterator[str]:
    """Warn if VaR is the largest possible loss, as the premium of an expiring option may be."""
    capped = np.isclose(forecasts.es, forecasts.var, rtol=1e-9, atol=0).sum(axis=0)
    for level, days in zip(levels, capped, strict=True):
        if days:
            yield (
                f"{PORTFOLIO}: in {days:,} of {len(forecasts.dates):,} forecasts no path loses more "
                f"than the {100 * level:g}% VaR, so a true model has too few exceptions and the "
                "p-values do not hold"
            )
            return
