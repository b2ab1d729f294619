"""A made-up market with daily paths, and a small fit to the sample data."""

import datetime
import functools

import numpy as np

import volsim
from tests.support import SAMPLE
from volsim.config.settings import Config
from volsim.data.history import Factor
from volsim.portfolio.market import Today
from volsim.portfolio.valuation import Valuation

TODAY = datetime.date(2025, 12, 31)
STEPS, PATHS = list(range(1, 401)), 3
DAYS = {30: "30D", 365: "1Y", 1825: "5Y", 14600: "40Y"}
PRICES = {"SHARE": 100.0, "OTHER": 40.0, "EURUSD": 1.1, "USDJPY": 150.0, "EURGBP": 0.85}
ZERO_RATES = {"USD": (4.0, 3.6, 3.9, 4.6), "EUR": (-0.3, 0.4, 2.0, 2.8)}
LEVELS = {"VOL": 22.0} | {
    f"{currency}{days}": rate
    for currency, rates in ZERO_RATES.items()
    for days, rate in zip(DAYS, rates, strict=True)
}
START = PRICES | LEVELS
FX = {"EUR/USD": "EURUSD", "USD/JPY": "USDJPY", "EUR/GBP": "EURGBP"}
CURVES = {
    currency: {
        "tenors": {f"{currency}{days}": tenor for days, tenor in DAYS.items()},
        "quote": "zero",
        "currency": currency,
    }
    for currency in ZERO_RATES
}

_WALKS = np.random.default_rng(0).standard_normal((len(START), PATHS, len(STEPS))).cumsum(axis=2)
GAINS = {
    index: np.expm1(0.01 * walk) if name in PRICES else 0.04 * walk
    for index, (name, walk) in enumerate(zip(START, _WALKS, strict=True))
}


def level(name, step):
    """A factor's level on each path."""
    gain = GAINS[list(START).index(name)][:, step - 1] if step else np.zeros(PATHS)
    return START[name] * (1 + gain) if name in PRICES else START[name] + gain


def valuation(*rows, pricing=None, curves=CURVES, **settings):
    """Positions in dollars, unless `currency` says otherwise. A step is one calendar day."""
    portfolio = {"holdings": list(rows), "currency": "USD", "fx": FX, **settings}
    config = Config.model_validate(
        {"data": {"path": "x"}, "curves": curves, "portfolio": portfolio}
    )
    factors = [Factor(name, "price" if name in PRICES else "level", 365) for name in START]
    today = Today(
        factors, [*START.values()], TODAY, config.curves, portfolio["currency"], portfolio["fx"]
    )
    return Valuation(config, today, pricing)


def worth(held, step):
    """What the positions are worth on each path, with all that they have paid."""
    today = sum(holding.value for holding in held.holdings)
    return today + (held.pnl(GAINS, STEPS, [step])[:, 0] if step else np.zeros(PATHS))


SAMPLE_CONFIG = {
    "data": [
        {"path": SAMPLE / "us_indexes.csv", "resample": "monthly"},
        {"path": SAMPLE / "ecb_fx.csv", "columns": ["USD"], "end": "2018-12-31"},
        {
            "path": SAMPLE / "us_treasury_monthly.csv",
            "columns": ["UST_1Y", "UST_10Y"],
            "start": "1999-01-01",
            "end": "2018-12-31",
        },
    ],
    "model": "gbm",
    "dependence": {"name": "ccc", "copula": "gaussian"},
    "curves": {"UST": {"tenors": ["UST_1Y", "UST_10Y"], "currency": "USD"}},
    "simulation": {"horizon": 6, "paths": 2000, "seed": 1},
    "portfolio": {"positions": {"SP500": 1}, "currency": "EUR", "fx": {"EUR/USD": "USD"}},
    "risk": {"horizons": [1, 6]},
}


@functools.cache
def sample_fit():
    return volsim.calibrate(SAMPLE_CONFIG)
