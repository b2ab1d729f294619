"""Checks of how closely simulated paths reproduce the long memory and kurtosis of real indexes."""

import numpy as np
from scipy import stats
from statsmodels.tsa.stattools import acf

import volsim
from validation import histories
from validation.tables import Table
from volsim.config.sections import Simulation
from volsim.data.history import Series
from volsim.numerics.arrays import Vector
from volsim.simulation.scenarios import Scenarios

_PATHS, _STEPS, _LAGS = 80, 4000, 100
_KURTOSIS_TOLERANCE = 0.25
_MATCHED = "{name: mrw, estimator: matching}"
_MODELS = (
    _MATCHED,
    "{name: mrw, estimator: matching, tolerance: 0.1}",
    "mrw",
    "{name: mrw, estimator: regression}",
    "{name: garch, innovations: normal}",
    "{name: garch, innovations: t}",
    "{name: garch, innovations: t, variance_targeting: true}",
    "gjr",
    "{name: gjr, variance_targeting: true}",
    "tgarch",
    "ngarch",
    "aparch",
    "egarch",
    "{name: figarch, innovations: t}",
    "log_sv",
    "msm",
    "mdsv",
)


def _nine_indexes() -> tuple[Series, ...]:
    return histories.world_indexes(columns=histories.NINE_INDEXES, start="2000-01-01")


def _path_statistics(model: str, series: Series, seed: int) -> tuple[Vector, Vector, Vector]:
    """Return each path's excess kurtosis, volatility, and distance from the historical ACF of |r|.

    Paths start from the long-run distribution where there is one, and share no draws with any fit.
    """
    overrides = [
        f"data.columns={series.factor.name}",
        "data.start=2000-01-01",
        f"model={model}",
        "calibration.standard_errors=none",
    ]
    fit = volsim.calibrate(histories.reference("world12_closes_yahoo.csv"), overrides=overrides)
    start = (
        "stationary" if fit.multivariate_model().decay_rate(fit.restore().estimates) < 1 else "last"
    )
    settings = Simulation(paths=_PATHS, horizon=_STEPS, seed=seed, start=start, output="changes")
    paths = np.concatenate([block.values[0] for block in Scenarios(fit, settings).blocks(1)])
    past, *simulated = (acf(abs(changes), nlags=_LAGS) for changes in (series.changes, *paths))
    distances = np.linalg.norm(np.array(simulated) - past, axis=1)
    return stats.kurtosis(paths, axis=1), 100 * paths.std(axis=1), distances


def mrw_moments() -> Table:
    yield ["index", "excess kurtosis", "history", "volatility, %", "history", "ACF distance"]
    for seed, series in enumerate(_nine_indexes(), 1):
        kurtosis, volatility, distance = _path_statistics(_MATCHED, series, seed)
        yield [
            series.factor.name,
            f"{kurtosis.mean():.1f} ({kurtosis.std():.1f})",
            f"{stats.kurtosis(series.changes):.1f}",
            f"{volatility.mean():.2f} ({volatility.std():.2f})",
            f"{100 * series.changes.std():.2f}",
            f"{distance.mean():.2f} ({distance.std():.2f})",
        ]


def long_memory() -> Table:
    indexes = _nine_indexes()
    past = np.array([stats.kurtosis(series.changes) for series in indexes])
    yield ["model", "ACF distance", "kurtosis over history's", "within 25%"]
    for model in _MODELS:
        try:
            statistics = np.array(
                [_path_statistics(model, series, i) for i, series in enumerate(indexes, 1)]
            )
        except volsim.NumericalError:
            yield [f"`{model}`", "a path explodes", "", ""]
            continue
        ratios, distances = statistics[:, 0].mean(axis=1) / past, statistics[:, 2]
        error = np.sqrt(distances.var(axis=1, ddof=1).mean() / distances.size)
        yield [
            f"`{model}`",
            f"{distances.mean():.3f} ({error:.3f})",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            f"{np.count_nonzero(abs(ratios - 1) <= _KURTOSIS_TOLERANCE)} of {len(indexes)}",
        ]


CHECKS = (mrw_moments, long_memory)
