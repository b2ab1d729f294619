"""Out-of-sample checks of `component` against `gjr`, from one day to one year."""

import math
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from validation import histories
from validation.tables import KeyFigure, Table, Target
from volsim.analysis.backtest.backtest import SubjectTests, backtest
from volsim.calibration.calibrate import fit_history
from volsim.calibration.fit import Fit
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.data.history import History, Series
from volsim.simulation.scenarios import Scenarios

_PLAN = {"window": 1000, "refit_every": 250, "horizons": [10, 250], "stride": 25, "paths": 2000}
_MEAN_BLOCK = 20  # days in a run of the block bootstrap
_INDEXES, _UNSEEN = "nine indexes", "64 FTSE stocks"
_FZ0_TARGETS = {"required": 1.148, "hoped for": 1.136}  # of `component` on the nine indexes
_WIDEST_GAP = 1.5  # the target for near twins, as a multiple of the block bootstrap's gap


def _config(model: Any, **sections: Any) -> Config:
    return Config.model_validate({"data": {"path": "-"}, "model": model, **sections})


def _backtest(model: Any, series: Series) -> SubjectTests:
    config = _config(model, backtest=_PLAN, risk={"levels": [0.975, 0.99]})
    report = backtest(config, History((series,)), 1, lambda done, total: None).report
    return report.factors[series.factor.name]


def _rows(label: str, all_series: Sequence[Series], models: dict[str, Any]) -> Table:
    """Yield a row for each model. Scores are relative to those of the first."""
    baseline = None
    with ProcessPoolExecutor() as pool:
        for name, model in models.items():
            tested = list(pool.map(partial(_backtest, model), all_series))
            days, year = ([subject.term[i] for subject in tested] for i in (0, 1))
            scores = np.mean(
                [[a.crps, b.crps, b.tail_score] for a, b in zip(days, year, strict=True)], axis=0
            )
            baseline = scores if baseline is None else baseline
            fz0 = np.mean([subject.levels[0].fz0 for subject in tested]) + math.log(100)
            passes = sum(subject.levels[1].kupiec_p > 0.05 for subject in tested)
            below = np.mean([term.below_1 for term in year])
            yield [
                label if name == "gjr" else "",
                f"`{name}`",
                f"{fz0:.3f}",
                f"{passes} of {len(tested)}",
                *(f"{ratio:.3f}" for ratio in scores / baseline),
                f"{below:.1%}",
                f"{np.mean([term.above_99 for term in year]):.1%}",
            ]
            if (label, name) == (_INDEXES, "component"):
                yield KeyFigure(
                    "One-year 99% VaR of `component` on nine indexes",
                    f"exceeded by {below:.1%} of outcomes",
                )
                for kind, most in _FZ0_TARGETS.items():
                    yield Target(
                        f"FZ0 on indexes, {kind}", f"{fz0:.3f}", f"at most {most}", fz0 <= most
                    )
            if (label, name) == (_UNSEEN, "component"):
                yield KeyFigure(
                    "One-day 99% VaR of `component` on 64 FTSE stocks",
                    f"{passes} pass Kupiec's test",
                )


def component_backtests() -> Table:
    yield [
        "data",
        "model",
        "one-day FZ0",
        "passes Kupiec",
        "CRPS, 10 days",
        "CRPS, 250 days",
        "tail score, 250 days",
        "below 1%",
        "above 99%",
    ]
    models: dict[str, Any] = {"gjr": "gjr", "component": "component"}
    certain = {"uncertainty: false": {"name": "component", "uncertainty": False}}
    symmetric = {"prior: symmetric": {"name": "component", "prior": "symmetric"}}
    yield from _rows(_INDEXES, histories.nine_indexes(), models | certain)
    yield from _rows("30 Dow stocks", histories.dow_stocks(), models | certain)
    yield from _rows(_UNSEEN, histories.ftse_stocks(), models)
    yield from _rows("eight currencies", histories.currencies(), models | symmetric)


def _yearly_changes(fit: Fit, paths: int, seed: int) -> np.ndarray:
    """Return each factor's log return over 250 steps, with a column for each path."""
    settings = Simulation(horizon=250, steps=[250], paths=paths, seed=seed, output="changes")
    return np.hstack([block.values[..., 0] for block in Scenarios(fit, settings).blocks(2)])


def component_twins() -> Table:
    models = {"gjr": "gjr", "component": "component"}
    yield ["pair", "block bootstrap", *(f"`{name}`" for name in models)]
    for pair in (["CAC", "EURSTOXX"], ["SP500", "DJ"]):
        history = History(histories.world_indexes(columns=pair, start="1996-01-01"))
        bootstrap, *gaps = (
            np.subtract(*_yearly_changes(fit_history(_config(model), history), 20_000, 1)).std()
            for model in ({"name": "historical", "block": _MEAN_BLOCK}, *models.values())
        )
        ratios = (f"{gap:.1%} ({gap / bootstrap:.2f} times)" for gap in gaps)
        yield [" and ".join(pair), f"{bootstrap:.1%}", *ratios]
        ratio = gaps[-1] / bootstrap
        yield Target(
            f"gap of {' and '.join(pair)} over the bootstrap's",
            f"{ratio:.2f}",
            f"at most {_WIDEST_GAP}",
            ratio <= _WIDEST_GAP,
        )


def component_short_positions() -> Table:
    yield ["stock", "`gjr`", "`component`"]
    for series in histories.samples()["us_stocks"]:
        cells = []
        for model in ("gjr", "component"):
            fit = fit_history(_config(model), History((series,)))
            losses = (np.expm1(_yearly_changes(fit, 100_000, seed)[0]) for seed in range(5))
            shortfalls = [np.sort(loss)[-1000:].mean() for loss in losses]
            cells.append(f"{min(shortfalls):.3g} to {max(shortfalls):.3g}")
        yield [series.factor.name, *cells]


CHECKS = (component_backtests, component_twins, component_short_positions)
