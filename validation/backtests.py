"""Backtests of the models' one-day VaR and ES, on indexes and on single stocks."""

import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from validation import histories
from validation.peers import their_backtest
from validation.tables import Table
from volsim.analysis.backtest import coverage
from volsim.analysis.backtest.backtest import backtest
from volsim.config.settings import Config
from volsim.data.history import History, Series

_LEVELS = [0.975, 0.99]
_MODELS = (
    {"name": "gjr"},
    {"name": "garch", "innovations": "normal"},
    {"name": "gjr", "innovations": "t"},
    {"name": "gjr", "innovations": "evt"},
    {"name": "gjr", "variance_targeting": True},
    {"name": "tgarch"},
    {"name": "tgarch", "innovations": "evt"},
    {"name": "tgarch", "variance_targeting": True, "innovations": "nig"},
    {"name": "ngarch"},
    {"name": "ngarch", "innovations": "nig"},
    {"name": "ngarch", "innovations": "evt"},
    {"name": "egarch", "innovations": "nig"},
    {"name": "figarch"},
    {"name": "historical", "window": 500},
)

BacktestScores = tuple[float, float, float]
"""The 99% exception rate, its Kupiec p-value, and FZ0 at 97.5% in percent units."""


def _ours(config: Config, series: Series) -> BacktestScores:
    """Return the scores of volsim's backtest of one series."""
    report = backtest(config, History((series,)), 1, lambda done, total: None).report
    lower, upper = report.factors[series.factor.name].levels
    return upper.exception_rate, upper.kupiec_p, (lower.fz0 or math.nan) + math.log(100)


def _theirs(distribution: str, asymmetric: bool, series: Series) -> BacktestScores:
    """Return the scores of the same backtest done with arch."""
    y, var, es = their_backtest(series.changes, distribution, asymmetric, _LEVELS)
    hits = y < -var[:, 1]
    fz0 = (
        np.maximum(-var[:, 0] - y, 0) / (0.025 * es[:, 0])
        + var[:, 0] / es[:, 0]
        + np.log(es[:, 0])
        - 1
    )
    return hits.mean(), coverage.p_value(coverage.kupiec, hits, 0.01, 1), fz0.mean()


def _table(all_series: Sequence[Series]) -> Table:
    yield ["model", "99% exception rate", "passes Kupiec at 5%", "FZ0 at 97.5%"]
    runs = {
        "arch's GJR, skewed t": partial(_theirs, "skew_t", True),
        "arch's GARCH, normal": partial(_theirs, "normal", False),
    }
    for model in _MODELS:
        config = Config.model_validate(
            {"data": {"path": "-"}, "model": model, "risk": {"levels": _LEVELS}}
        )
        runs[f"`{config.multivariate_model([all_series[0].factor]).factor_models[0].label}`"] = (
            partial(_ours, config)
        )
    with ProcessPoolExecutor() as pool:
        for name, run in runs.items():
            rates, p_values, scores = np.array(list(pool.map(run, all_series))).T
            yield [
                name,
                f"{rates.mean():.2%}",
                f"{(p_values > 0.05).sum()} of {len(rates)}",
                f"{scores.mean():.3f}",
            ]


def index_backtests() -> Table:
    return _table(histories.nine_indexes())


def stock_backtests() -> Table:
    return _table(histories.dow_stocks())


CHECKS = (index_backtests, stock_backtests)
