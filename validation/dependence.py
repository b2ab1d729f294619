"""Checks of the dependence and joint models on real data."""

from pathlib import Path

import numpy as np
from scipy import stats

import volsim
from validation import histories
from validation.tables import Table
from volsim.config.sections import Simulation
from volsim.data.history import History
from volsim.numerics.arrays import Cube, Matrix
from volsim.simulation.executor import usable_cpus
from volsim.simulation.scenarios import Scenarios

_CONFIGS = Path(__file__).parent / "configs"
_QUICK = "calibration.standard_errors=none"
_MANY_PATHS = 10_000
_MOMENT_CONFIGS = {
    "flexible_garch_1_1": "Gaussian `flexible_garch` of order (1, 1)",
    "flexible_garch_2_2": "Gaussian `flexible_garch` of order (2, 2)",
    "student_dcc": "GARCH-t with variance targeting, under DCC with the `t_individual` copula",
}


def _nine_indexes(config: str, *overrides: str) -> volsim.Fit:
    data = f"data.path={histories.reference('world12_closes_yahoo.csv')}"
    return volsim.calibrate(_CONFIGS / f"{config}.yaml", overrides=[data, _QUICK, *overrides])


def _changes(fit: volsim.Fit, settings: Simulation) -> Cube:
    """Return simulated values, indexed by factor, path and step."""
    blocks = Scenarios(fit, settings).blocks(usable_cpus())
    return np.concatenate([block.values for block in blocks], axis=1)


def _log_likelihood(fit: volsim.Fit) -> float:
    return sum(part.log_likelihood or 0.0 for part in fit.restore().estimates)


def dow_dcc() -> Table:
    yield ["stocks", "a", "b", "log-likelihood in percent units"]
    for stocks in (histories.dow_stocks()[:5], histories.dow_stocks()):
        overrides = [
            "data.kind=log_returns",
            f"data.columns=[{', '.join(stock.factor.name for stock in stocks)}]",
            "model={name: garch, innovations: normal}",
            "dependence.copula=gaussian",
            _QUICK,
        ]
        fit = volsim.calibrate(histories.reference("dji30_logret.csv"), overrides=overrides)
        in_percent = _log_likelihood(fit) - sum(map(len, stocks)) * np.log(100)
        weights = (f"{value:.4f}" for value in fit.dependence.parameters.values())
        yield [str(len(stocks)), *weights, f"{in_percent:.1f}"]


def closing_hours() -> Table:
    def row(source: str, sums: Matrix) -> list[str]:
        return [source, f"{np.corrcoef(sums)[0, 1]:.2f}", f"{stats.spearmanr(*sums).statistic:.2f}"]

    yield ["10-day sums", "correlation", "rank correlation"]
    pair = History(histories.world_indexes(columns=["SP500", "NIKKEI"], start="2000-01-01"))
    levels = pair.on_shared_dates([series.changes.cumsum() for series in pair.series])
    yield row("history", (levels[10:] - levels[:-10]).T)
    for steps, start in ((1, "last"), (5, "last"), (5, "stationary")):
        dependence = f"dependence={{name: dcc, copula: t, sampling: {steps}}}"
        fit = _nine_indexes("student_dcc", "data.columns=[SP500, NIKKEI]", dependence)
        settings = fit.config.simulation.model_copy(
            update={"horizon": 10, "paths": 10**5, "start": start}
        )
        yield row(f"`sampling: {steps}`, `start: {start}`", _changes(fit, settings).sum(axis=2))


def simulated_moments() -> Table:
    """Give the range over the nine indexes of the kurtosis and the volatility of simulated paths."""
    past = histories.world_indexes(columns=histories.NINE_INDEXES, start="2000-01-01")
    deviations = np.array([series.changes.std() for series in past])
    kurtoses = [stats.kurtosis(series.changes) for series in past]
    yield ["source", "excess kurtosis", "volatility as a multiple of history's"]
    yield ["history", f"{min(kurtoses):.1f} to {max(kurtoses):.1f}", ""]
    for config, description in _MOMENT_CONFIGS.items():
        fit = _nine_indexes(config)
        settings = fit.config.simulation
        kurtoses = stats.kurtosis(_changes(fit, settings), axis=2).mean(axis=1)
        many = _changes(fit, settings.model_copy(update={"paths": _MANY_PATHS}))
        ratios = [paths.std() for paths in many] / deviations
        yield [
            description,
            f"{min(kurtoses):.1f} to {max(kurtoses):.1f}",
            f"{min(ratios):.2f} to {max(ratios):.2f}",
        ]


CHECKS = (dow_dcc, closing_hours, simulated_moments)
