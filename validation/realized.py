"""What realized measures add to forecasts."""

import math
from concurrent.futures import ProcessPoolExecutor

import volsim
from validation import histories
from validation.garch import Table
from volsim.analysis.backtest import scores
from volsim.analysis.comparison.ranking import diebold_mariano
from volsim.api import Comparison, Replayed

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
        for candidate in sorted(comparison.factors["r"].models, key=lambda own: own.model):
            found = [getattr(own, key) for key in names for own in candidate.out_of_sample]
            cells = [
                f"{_PERCENT_SQUARED * own.value:.2f}" + "*" * (own.mcs_p >= 0.1) for own in found
            ]
            yield [index, f"`{candidate.model}`", *(cells or [candidate.error])]


def _backtested(model: str) -> Replayed:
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
    for model, run, own in zip(_BACKTESTED, runs, daily, strict=True):
        upper, chance = (
            run.report.factors["close_price"].levels[1],
            diebold_mariano(own - daily[0], 1),
        )
        yield [
            f"`{model}`",
            f"{upper.exception_rate:.2%}",
            f"{upper.kupiec_p:.3f}",
            f"{own.mean() + math.log(100):.3f}",
            "" if chance is None else f"{chance:.3f}",
        ]


CHECKS = (variance_forecasts, realized_backtests)
