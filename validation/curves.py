"""Checks of a curve of Treasury yields over thirty years and over one day, and of equities over decades."""

from collections.abc import Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import volsim
from validation import histories
from validation.tables import KeyFigure, Table, Target
from volsim.analysis.backtest.rolling import backtest_draws, fit_before, refit_schedule
from volsim.calibration.fit import Fit
from volsim.config.criteria import ACADEMY_2005
from volsim.config.loader import load_job
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.data.history import History
from volsim.simulation.scenarios import Scenarios

_TENORS = [f"UST_{tenor}" for tenor in ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y")]
_POSITIONS = {
    "2-year": {"UST_2Y": 1},
    "10-year": {"UST_10Y": 1},
    "2-10 spread": {"UST_2Y": -1, "UST_10Y": 1},
    "2-5-10 butterfly": {"UST_2Y": -1, "UST_5Y": 2, "UST_10Y": -1},
}
# The targets for the curve's one-day 99% VaR, and for equities under `component`.
_EXCEPTION_RATES = 0.007, 0.014
_FEWEST_POINTS, _LOWEST_WEALTH = 20, 0.001


def _config(tenors: list[str], **source: Any) -> dict[str, Any]:
    data = {
        "path": str(histories.reference("ust_par_curve_daily.csv")),
        "columns": tenors,
        **source,
    }
    return {"data": data, "curves": {"UST": {"tenors": tenors}}}


def _levels(fit: Fit, **settings: Any) -> dict[str, np.ndarray]:
    """Return each factor's simulated levels, by path and written step."""
    blocks = Scenarios(fit, Simulation(seed=1, **settings)).blocks(2)
    return dict(zip(fit.factors, np.hstack([block.values for block in blocks]), strict=True))


class CurveStatistics(NamedTuple):
    """How a set of curves is spread out, in percentage points."""

    correlation: float
    slope: float
    butterfly: float
    inverted: float
    deepest_inversion: float
    low: float

    @classmethod
    def of(cls, yields: Mapping[str, np.ndarray]) -> "CurveStatistics":
        bill, two, five, ten = (yields[f"UST_{t}"].ravel() for t in ("3M", "2Y", "5Y", "10Y"))
        spreads = (ten - bill).std(), (2 * five - two - ten).std()
        inversions = np.mean(ten < bill), (bill - ten).max()
        return cls(np.corrcoef(bill, ten)[0, 1], *spreads, *inversions, np.mean(bill < 0.5))


def long_run_statistics(paths: int) -> tuple[CurveStatistics, CurveStatistics]:
    """Return the statistics of month-end curves in history, and of simulated ones after 30 years."""
    config = _config(["UST_1M", *_TENORS, "UST_20Y", "UST_30Y"], resample="monthly")
    past = {series.factor.name: series.levels for series in load_job(config).read().series}
    year_30 = _levels(volsim.calibrate(config), paths=paths, horizon=360, steps=[360])
    return CurveStatistics.of(past), CurveStatistics.of(year_30)


def curve_long_run() -> Table:
    yield ["", "history", "year 30"]
    rows = {
        "correlation of the 3-month and 10-year yields": ".2f",
        "standard deviation of their difference": ".2f",
        "standard deviation of the 2-5-10 butterfly": ".2f",
        "share of inverted curves": ".0%",
        "deepest inversion": ".1f",
        "share of 3-month yields below 0.5": ".0%",
    }
    past, year_30 = long_run_statistics(10_000)
    target_ranges = (
        (0.75, 1),
        (0.75 * past.slope, 1.25 * past.slope),
        (0.75 * past.butterfly, 1.25 * past.butterfly),
        (0.06, 0.2),
        (0, 5),
        (0.12, 1),
    )
    for (label, pattern), historical, simulated, (low, high) in zip(
        rows.items(), past, year_30, target_ranges, strict=True
    ):
        measured, goal = format(simulated, pattern), f"{low:{pattern}} to {high:{pattern}}"
        yield [label, format(historical, pattern), measured]
        yield Target(label, measured, goal, low <= simulated <= high)


def _exceptions(config: Config, history: History, rows: range) -> np.ndarray:
    """Refit once, and count each position's exceptions of the 99% VaR, for falls and then for rises."""
    weights = np.array([[held.get(name, 0) for name in _TENORS] for held in _POSITIONS.values()])
    signed, counts = np.vstack([weights, -weights]), np.zeros(2 * len(weights))
    window = fit_before(config, history, rows)
    for _, run in window.simulated(
        lambda changes, steps: signed @ changes[..., -1], [1], backtest_draws(config, 4000)
    ):
        counts += [(each.outcome < each.distribution.quantile(0.01)).sum() for each in run]
    return counts


def curve_backtest() -> Table:
    job = load_job(_config(_TENORS))
    history = job.read()
    config = job.config_for(history)
    schedule = refit_schedule(config, history, 1)
    with ProcessPoolExecutor() as pool:
        counts = sum(pool.map(partial(_exceptions, config, history), schedule))
    yield ["position", "falls", "rises"]
    rates = np.reshape(counts, (2, -1)).T / sum(map(len, schedule))
    for name, pair in zip(_POSITIONS, rates, strict=True):
        yield [name, *(f"{rate:.2%}" for rate in pair)]
    measured, (low, high) = f"{rates.min():.2%} to {rates.max():.2%}", _EXCEPTION_RATES
    met = low <= rates.min() and rates.max() <= high
    yield Target("exception rates on the curve", measured, f"{low:.1%} to {high:.1%}", met)
    yield KeyFigure(
        "One-day 99% VaR of four Treasury curve positions", f"exceeded on {measured} of days"
    )


def academy_points() -> Table:
    yield ["model", "calibration points passed", "worst 30-year wealth ratio"]
    data = {
        "path": str(histories.reference("us_equity_total_return_monthly.csv")),
        "columns": "market_index",
    }
    years = sorted({*(point.years for point in ACADEMY_2005), 30})
    settings = {"paths": 10_000, "horizon": 360, "steps": [12 * year for year in years]}
    for model in ({"name": "component"}, {"name": "gjr", "variance_targeting": True}):
        fit = volsim.calibrate({"data": data, "model": model})
        (levels,) = _levels(fit, start="stationary", drift=0.0875, **settings).values()
        wealth = dict(zip(years, levels.T / fit.factors["market_index"].last, strict=True))
        passed = sum(p.is_met(np.percentile(wealth[p.years], p.percentile)) for p in ACADEMY_2005)
        label = fit.factors["market_index"].label
        points, worst = f"{passed} of {len(ACADEMY_2005)}", wealth[30].min()
        yield [f"`{label}`", points, f"{worst:.2g}"]
        if model["name"] == "component":
            yield Target(
                "Academy points", points, f"at least {_FEWEST_POINTS}", passed >= _FEWEST_POINTS
            )
            yield Target(
                "worst wealth ratio",
                f"{worst:.2g}",
                f"above {_LOWEST_WEALTH}",
                worst > _LOWEST_WEALTH,
            )


CHECKS = (curve_long_run, curve_backtest, academy_points)
