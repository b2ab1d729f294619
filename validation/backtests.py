"""Backtests of the models' one-day VaR and ES, on indexes and on single stocks."""

import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np

from validation import histories
from validation.peers import their_backtest
from validation.tables import KeyFigure, Table, Target
from volsim.analysis.backtest import coverage
from volsim.analysis.backtest.backtest import backtest
from volsim.config.settings import Config
from volsim.data.history import History, Series

_LEVELS = [0.975, 0.99]
_DEFAULT, _PEER = "`gjr(skew_t)`", "arch's GJR, skewed t"
_BEST_FZ0 = 1.15  # the target for the best of these models on the nine indexes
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


class _Summary(NamedTuple):
    """A model's mean scores over some series, and the number of them that pass Kupiec's test."""

    exception_rate: float
    passes: int
    fz0: float


def _summaries(all_series: Sequence[Series]) -> dict[str, _Summary]:
    """Backtest every model on every series, and return the results under each model's label."""
    runs = {
        _PEER: partial(_theirs, "skew_t", True),
        "arch's GARCH, normal": partial(_theirs, "normal", False),
    }
    for model in _MODELS:
        config = Config.model_validate(
            {"data": {"path": "-"}, "model": model, "risk": {"levels": _LEVELS}}
        )
        runs[f"`{config.multivariate_model([all_series[0].factor]).factor_models[0].label}`"] = (
            partial(_ours, config)
        )
    summaries = {}
    with ProcessPoolExecutor() as pool:
        for name, run in runs.items():
            rates, p_values, scores = np.array(list(pool.map(run, all_series))).T
            summaries[name] = _Summary(rates.mean(), (p_values > 0.05).sum(), scores.mean())
    return summaries


def _table(summaries: dict[str, _Summary], count: int, data: str) -> Table:
    yield ["model", "99% exception rate", "passes Kupiec at 5%", "FZ0 at 97.5%"]
    for name, (rate, passes, fz0) in summaries.items():
        yield [name, f"{rate:.2%}", f"{passes} of {count}", f"{fz0:.3f}"]
    default = summaries[_DEFAULT]
    yield KeyFigure(
        f"One-day 99% VaR of `gjr` on {data}",
        f"exceeded on {default.exception_rate:.2%} of days; {default.passes} pass Kupiec's test",
    )


def index_backtests() -> Table:
    indexes = histories.nine_indexes()
    summaries = _summaries(indexes)
    yield from _table(summaries, len(indexes), "nine indexes")
    ours, theirs = summaries[_DEFAULT].fz0, summaries[_PEER].fz0
    yield Target("FZ0 of gjr", f"{ours:.4f}", f"at most arch's {theirs:.4f}", ours <= theirs)
    best = min(summary.fz0 for summary in summaries.values())
    yield Target("best FZ0 in this table", f"{best:.3f}", f"below {_BEST_FZ0}", best < _BEST_FZ0)


def stock_backtests() -> Table:
    stocks = histories.dow_stocks()
    yield from _table(_summaries(stocks), len(stocks), "30 Dow stocks")


CHECKS = (index_backtests, stock_backtests)
