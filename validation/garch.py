"""Checks of the GARCH family on real data."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

from validation import histories
from validation.peers import DISTRIBUTIONS, SHARED
from validation.tables import KeyFigure, Table, Target
from volsim.data.history import Series
from volsim.models.base.parameters import Calibration
from volsim.models.garch.gjr import Gjr

WINDOW, STRIDE = 500, 10
_NO_ERRORS = Calibration(standard_errors="none")


def _convergence_flags(series: Series) -> list[bool]:
    """Return whether GJR converges on the whole series, and then on each rolling window."""
    windows = (
        series[first : first + WINDOW] for first in range(0, len(series) - WINDOW + 1, STRIDE)
    )
    return [Gjr().fit(sample, _NO_ERRORS).converged for sample in (series, *windows)]


def convergence() -> Table:
    yield ["data", "whole series converged", "windows converged"]
    sets = histories.samples() | {
        "12 world indexes": histories.world_indexes(),
        "30 Dow stocks": histories.dow_stocks(),
    }
    fits = []
    with ProcessPoolExecutor() as pool:
        for name, all_series in sets.items():
            converged = list(pool.map(_convergence_flags, all_series))
            whole = [flags[0] for flags in converged]
            windows = [flag for flags in converged for flag in flags[1:]]
            yield [name, *(f"{sum(flags):,} of {len(flags):,}" for flags in (whole, windows))]
            fits += whole + windows
    count = f"{sum(fits):,} of {len(fits):,}"
    yield Target("fits that converge", count, "all", all(fits))
    yield KeyFigure("Fits of `gjr` that converge on real series", count)


def against_arch() -> Table:
    yield [
        "model",
        "fits",
        "volsim higher",
        "arch higher",
        "arch higher, but not stationary",
    ]
    sets = histories.samples()
    all_series = [
        *sets["us_indexes"],
        *sets["us_stocks"],
        *sets["ecb_fx"][:3],
        *sets["dem_gbp_returns"],
    ]
    gaps = []
    for name, shared in SHARED.items():
        leads, outside = [], []
        for series in all_series:
            percent = Series.of_changes(series.factor, 100 * series.changes)
            for distribution in DISTRIBUTIONS:
                model, returns = shared.ours(distribution), percent.changes
                ours, theirs = (
                    model.fit(percent, _NO_ERRORS),
                    shared.their_optimum(distribution, returns),
                )
                gaps.append(
                    ours.log_likelihood
                    - shared.their_likelihood(distribution, returns, ours.parameters)
                )
                leads.append(
                    ours.log_likelihood - shared.their_likelihood(distribution, returns, theirs)
                )
                outside.append(any(c.slack(theirs) < 0 for c in model.constraints()))
        behind = np.less(leads, -1e-4)
        counts = (
            np.greater(leads, 1e-4).sum(),
            (behind & ~np.array(outside)).sum(),
            (behind & outside).sum(),
        )
        yield [name, str(len(leads)), *map(str, counts)]
    yield KeyFigure(
        "Log-likelihood against the `arch` package at the same parameters",
        f"differs by at most {np.abs(gaps).max():.0e} in {len(gaps)} fits",
    )


def long_run_volatility() -> Table:
    yield ["index", "history", "GJR-t", "with variance targeting"]
    for series in histories.world_indexes(columns=histories.NINE_INDEXES, start="2000-01-01"):
        models = (Gjr(innovations="t", variance_targeting=targeted) for targeted in (False, True))
        volatilities = (
            m.properties(m.fit(series, _NO_ERRORS), series.factor)["long_run_volatility"]
            for m in models
        )
        yield [
            series.factor.name,
            *(f"{value:.2%}" for value in (series.changes.std(), *volatilities)),
        ]


CHECKS = (convergence, against_arch, long_run_volatility)
