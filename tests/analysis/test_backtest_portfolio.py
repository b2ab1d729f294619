"""The backtest's revaluation of instruments, against plain numpy and scipy."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import volsim
from tests.support import INDEXES

WINDOW, DAYS = 100, 140
PLAN = {"window": WINDOW, "refit_every": 25, "paths": 2000}


@functools.cache
def market():
    """Two indexes, an exchange rate, an implied volatility and two zero rates."""
    table = pd.read_csv(INDEXES, index_col=0, parse_dates=True).iloc[-DAYS - 1 :]
    walks = np.random.default_rng(0).standard_normal((4, len(table))).cumsum(axis=1)
    return table.assign(
        USD=1.2 * np.exp(0.005 * walks[0]),
        VIX=20 * np.exp(0.03 * walks[1]),
        Z_1Y=2 + 0.03 * walks[2],
        Z_10Y=3 + 0.03 * walks[2] + 0.02 * walks[3],
    )


def moved(name, steps, horizon):
    """Today's level under the actual change over the first `steps` of each forecast."""
    levels, starts = market()[name].to_numpy(), np.arange(WINDOW, DAYS - horizon + 1)
    if name.startswith("Z_"):
        return levels[-1] + levels[starts + steps] - levels[starts]
    return levels[-1] * levels[starts + steps] / levels[starts]


def backtested(columns, holdings, horizon=1, plan=None, instruments=None, **portfolio):
    config = {
        "model": "gbm",
        "backtest": {**PLAN, "horizon": horizon, **(plan or {})},
        "risk": {"levels": 0.95},
        "portfolio": {"holdings": holdings, **portfolio},
    }
    if "Z_1Y" in columns:
        config["curves"] = {"Z": {"tenors": ["Z_1Y", "Z_10Y"], "quote": "zero", "currency": "USD"}}
    return volsim.backtest(config, data=market()[columns], instruments=instruments, threads=1)


def put(spot, strike, years, volatility, rate=0.0):
    spread = volatility * np.sqrt(years)
    d1 = (np.log(spot / strike) + rate * years) / spread + spread / 2
    return strike * np.exp(-rate * years) * stats.norm.sf(d1 - spread) - spot * stats.norm.sf(d1)


def option(maturity, quantity=-10, strike=2500, volatility=0.2, **terms):
    row = {"type": "put", "factor": "SP500", "quantity": quantity, "strike": strike}
    return {**row, "maturity": maturity, "volatility": volatility, **terms}


@pytest.mark.parametrize("horizon", [1, 3])
def test_a_short_put_loses_what_black_and_scholes_say_and_its_var_is_that_of_its_underlying(
    horizon,
):
    result = backtested(["SP500"], [option("3M")], horizon)
    (portfolio, factor), spot = result.daily, market().SP500.iloc[-1]

    def profit(level):
        return -10 * (put(level, 2500, 0.25 - horizon / 252, 0.2) - put(spot, 2500, 0.25, 0.2))

    np.testing.assert_allclose(portfolio.outcome, profit(moved("SP500", horizon, horizon)))
    # The P&L rises with the index, so its quantile is the P&L at the index's quantile.
    ratios = portfolio.var / -profit(spot * np.exp(-factor.var))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) + 1e-9
    assert any("interest rate of zero" in warning for warning in result.report.warnings)


@pytest.mark.thorough
def test_a_bond_and_an_option_in_dollars_are_valued_on_their_curve_and_in_euros():
    holdings = [
        {"type": "bond", "factor": "Z", "quantity": 1e4, "maturity": "5Y", "coupon": 4},
        option("6M", volatility="VIX", currency="USD"),
        {"type": "cash", "quantity": -5000, "currency": "USD"},
    ]
    columns = ["SP500", "USD", "VIX", "Z_1Y", "Z_10Y"]
    result = backtested(columns, holdings, 2, currency="EUR", fx={"EUR/USD": "USD"})

    def value(steps):
        level = {name: moved(name, steps, 2) for name in columns}
        times = np.arange(1, 11)[:, None] / 2 - steps / 252
        share = ((times - 1) / 9).clip(0, 1)
        rates = ((1 - share) * level["Z_1Y"] + share * level["Z_10Y"]) / 100
        discounts = np.exp(-rates * times)
        bond = 200 * discounts.sum(axis=0) + 1e4 * discounts[-1]
        puts = -10 * put(level["SP500"], 2500, times[0], level["VIX"] / 100, rates[0])
        return (bond + puts - 5000) / level["USD"]

    np.testing.assert_allclose(result.daily[0].outcome, value(2) - value(0), rtol=1e-9)


def test_an_option_that_expires_within_the_horizon_is_settled_on_that_day():
    # The data end on 31 December, and three days are a little over two steps of 1/252 years.
    plan = {"horizons": [1, 3, 8], "stride": 5}
    result = backtested(["SP500"], [option("2019-01-03")], 5, plan)
    premium = put(market().SP500.iloc[-1], 2500, 3 / 365, 0.2)
    payoff = np.maximum(2500 - moved("SP500", 3, 5), 0)
    np.testing.assert_allclose(result.daily[0].outcome, -10 * (payoff - premium))
    _, at_expiry, later = result.report.portfolio.term
    assert (at_expiry.forecasts, later.forecasts) == (8, 7)


def test_a_loss_that_is_capped_at_var_is_no_exception_and_is_warned_of():
    report = backtested(["SP500"], [option("2019-01-01", quantity=10)], 1).report
    assert report.portfolio.levels[0].exceptions == 0
    assert any("in 40 of 40 forecasts no path loses more" in line for line in report.warnings)


@pytest.mark.thorough
def test_a_rebalanced_portfolio_compounds_the_returns_of_its_periods():
    weights = {"SP500": 1.5, "NASDAQ": -0.7}
    holdings = [{"factor": name, "weight": weight} for name, weight in weights.items()]
    result = backtested(list(weights), holdings, 5, value=1000, rebalance=2)
    growth = [
        1
        + sum(w * (moved(name, end, 5) / moved(name, start, 5) - 1) for name, w in weights.items())
        for start, end in ((0, 2), (2, 4), (4, 5))
    ]
    np.testing.assert_allclose(result.daily[0].outcome, 1000 * (np.prod(growth, axis=0) - 1))


def test_a_benchmark_changes_no_forecast():
    holdings = [{"factor": "NASDAQ", "value": 1000}]
    plain = backtested(["SP500", "NASDAQ"], holdings)
    tracked = backtested(["SP500", "NASDAQ"], holdings, benchmark={"SP500": 1})
    assert tracked.report.portfolio == plain.report.portfolio


def test_a_pricing_function_of_the_users_is_backtested():
    pricing = {"square": lambda position, market: market.level(position.factor) ** 2}
    holdings = [{"type": "square", "factor": "SP500", "quantity": 2}]
    result = backtested(["SP500", "NASDAQ"], holdings, instruments=pricing)
    expected = 2 * (moved("SP500", 1, 1) ** 2 - moved("SP500", 0, 1) ** 2)
    np.testing.assert_allclose(result.daily[0].outcome, expected)
