"""Checks of how closely simulated paths reproduce the long memory and kurtosis of real indexes."""

import numpy as np
from scipy import stats
from statsmodels.tsa.stattools import acf

import volsim
from validation import histories
from validation.tables import Table, Target
from volsim.config.sections import Simulation
from volsim.data.history import Series
from volsim.numerics.arrays import Vector
from volsim.simulation.scenarios import Scenarios

_PATHS, _STEPS, _LAGS = 80, 4000, 100
# The target for the matched `mrw` is this ACF distance, with every index's kurtosis within the tolerance.
_LARGEST_DISTANCE, _KURTOSIS_TOLERANCE = 0.71, 0.25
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


def _path_statistics(model: str, series: Series, seed: int) -> tuple[Vector, Vector]:
    """Return each path's excess kurtosis, and its distance from the historical ACF of |r|.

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
    return stats.kurtosis(paths, axis=1), distances


def long_memory() -> Table:
    indexes = _nine_indexes()
    past = np.array([stats.kurtosis(series.changes) for series in indexes])
    yield ["model", "ACF distance", "kurtosis as a multiple of history's", "indexes within 25%"]
    for model in _MODELS:
        try:
            statistics = np.array(
                [_path_statistics(model, series, i) for i, series in enumerate(indexes, 1)]
            )
        except volsim.NumericalError:
            yield [f"`{model}`", "a path explodes", "", ""]
            continue
        ratios, distances = statistics[:, 0].mean(axis=1) / past, statistics[:, 1]
        error = np.sqrt(distances.var(axis=1, ddof=1).mean() / distances.size)
        close = np.count_nonzero(abs(ratios - 1) <= _KURTOSIS_TOLERANCE)
        yield [
            f"`{model}`",
            f"{distances.mean():.3f} ({error:.3f})",
            f"{ratios.min():.2f} to {ratios.max():.2f}",
            f"{close} of {len(indexes)}",
        ]
        if model == _MATCHED:
            yield Target(
                f"ACF distance of {model}",
                f"{distances.mean():.3f} with {close} kurtoses within {_KURTOSIS_TOLERANCE:.0%}",
                f"at most {_LARGEST_DISTANCE} with all {len(indexes)}",
                distances.mean() <= _LARGEST_DISTANCE and close == len(indexes),
            )


CHECKS = (long_memory,)
