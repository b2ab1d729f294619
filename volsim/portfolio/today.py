"""Today's market, from a fit or from a history."""

import datetime
from collections.abc import Sequence

from volsim.calibration.fit import Fit
from volsim.config.calendars import step_dates
from volsim.config.durations import Clock
from volsim.config.no_history import all_factors
from volsim.config.portfolio import Portfolio
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.data.history import Factor, History
from volsim.portfolio.market import Today


def today_of_fit(fit: Fit, config: Config) -> Today:
    """Return the market that a fit's paths start from, under a config that may differ from the fit's."""
    levels = [factor.last for factor in fit.factors.values()]
    return _today(config, fit.risk_factors, levels, fit.clock)


def today_of_history(history: History, config: Config) -> Today:
    """Return the market at the end of a history, with any factors that the config states."""
    factors = all_factors(config, history.factors)
    last = {series.factor.name: float(series.levels[-1]) for series in history.series}
    levels = [(last | config.assumptions.start)[factor.name] for factor in factors]
    clock = Clock.of_history(history) if history.series else config.assumptions.clock
    return _today(config, factors, levels, clock)


def _today(
    config: Config, factors: Sequence[Factor], levels: Sequence[float], clock: Clock
) -> Today:
    portfolio, settings = config.portfolio or Portfolio(), config.simulation
    date = datetime.date.fromisoformat(clock.last_date) if clock.last_date else None
    dates = (
        step_dates(clock, settings.calendar, settings.horizon).tolist() if settings.calendar else []
    )
    currency = _base_currency(portfolio, config)
    today = Today(factors, levels, date, config.curves, currency, portfolio.fx, dates)
    for pair, name in portfolio.fx.items():
        try:
            if factors[today.index(name)].kind != "price":
                raise ValueError(f"{name} is read as a level; an exchange rate must be a price")
        except ValueError as error:
            raise InputError(f"portfolio.fx.{pair}: {error}") from None
    return today


def _base_currency(portfolio: Portfolio, config: Config) -> str:
    """Return the portfolio's currency. If it names none, its positions must agree on one."""
    if portfolio.currency:
        return portfolio.currency
    named = {row.currency for row in portfolio.holdings if row.currency}
    curves = (config.curves.get(row.factor or "") for row in portfolio.holdings)
    named |= {curve.currency.upper() for curve in curves if curve and curve.currency}
    if len(named) > 1 or portfolio.fx:
        raise InputError(
            "portfolio.currency: there are several currencies; name the one to measure risk in"
        )
    in_curves = {curve.currency.upper() for curve in config.curves.values() if curve.currency}
    only = named or in_curves
    return only.pop() if len(only) == 1 else ""
