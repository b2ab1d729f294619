"""Checks of what realized measures add to forecasts of the variance, VaR and ES."""

import math
from concurrent.futures import ProcessPoolExecutor

import volsim
from validation import histories
from validation.tables import Table, score_cell
from volsim.analysis.backtest import scores
from volsim.analysis.comparison.ranking import diebold_mariano
from volsim.api import BacktestResult, Comparison

_CONFIGS = histories.ROOT / "validation" / "configs"
_PERCENT_SQUARED = 1e4
_BACKTESTED = (
    "gjr",
    "har",
    "{name: har, form: variance}",
    "{name: har, leverage: true}",
    "{name: har, leverage: true, jumps: true}",
    "arfima",
    "{name: garch_x, innovations: skew_t}",
    "realized_garch",
    "{name: realized_garch, innovations: skew_t}",
    "{name: realized_egarch, innovations: skew_t}",
    "mdsv",
)


def _compared(index: str) -> Comparison:
    data = f"data.path={histories.reference(f'mdsv_{index}.csv')}"
    return volsim.compare(_CONFIGS / "variance_forecasts.yaml", overrides=[data], threads=1)


def variance_forecasts() -> Table:
    names = {"rv_rmsfe": "RMSFE", "rv_mafe": "MAFE"}
    yield ["index", "model", *(f"{name} {h}" for name in names.values() for h in (1, 5, 25, 100))]
    with ProcessPoolExecutor() as pool:
        comparisons = pool.map(_compared, ("sp500", "nasdaq"))
    for index, comparison in zip(("S&P 500", "NASDAQ"), comparisons, strict=True):
        for candidate in sorted(comparison.factors["r"].models, key=lambda entry: entry.model):
            cells = [
                score_cell(getattr(at_horizon, key), _PERCENT_SQUARED)
                for key in names
                for at_horizon in candidate.out_of_sample
            ]
            yield [index, f"`{candidate.model}`", *(cells or [candidate.error])]


def _backtested(model: str) -> BacktestResult:
    data = {
        "columns": "close_price",
        "realized": "{close_price: rv5}",
        "bipower": "{close_price: bv}",
    }
    overrides = [f"model={model}", *(f"data.{key}={value}" for key, value in data.items())]
    file = histories.reference("oxfordman_spx_measures.csv")
    return volsim.backtest(file, overrides=[*overrides, "risk.levels=[0.975, 0.99]"], threads=1)


def realized_backtests() -> Table:
    yield ["model", "99% exceptions", "Kupiec p", "FZ0 at 97.5%", "p against GJR"]
    with ProcessPoolExecutor() as pool:
        runs = list(pool.map(_backtested, _BACKTESTED))
    daily = [scores.fz0(run.daily[0], 0, 0.975) for run in runs]
    for model, run, losses in zip(_BACKTESTED, runs, daily, strict=True):
        upper = run.report.factors["close_price"].levels[1]
        p_value = diebold_mariano(losses - daily[0], 1)
        yield [
            f"`{model}`",
            f"{upper.exception_rate:.2%}",
            f"{upper.kupiec_p:.3f}",
            f"{losses.mean() + math.log(100):.3f}",
            "" if p_value is None else f"{p_value:.3f}",
        ]


CHECKS = (variance_forecasts, realized_backtests)
