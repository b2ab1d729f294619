"""Benchmarks of fitting a dependence model, and of jobs with up to 500 factors."""

import functools
from collections.abc import Iterator
from pathlib import Path

import multiarch

from benchmarks import workloads
from benchmarks.harness import (
    ROOT,
    VOLSIM,
    Row,
    duration,
    peak_megabytes,
    race,
    released_source,
    seconds,
    speed_row,
    volsim_from,
    without_release,
)
from volsim.data.history import Factor, History, Series
from volsim.models.base.parameters import Calibration
from volsim.models.copula_model.model import CopulaModel
from volsim.models.dependence.dcc import Dcc
from volsim.models.garch.gjr import Gjr

_MOST_MEGABYTES = 2000


def dependence_fitting(folder: Path) -> Iterator[Row]:
    returns, names = workloads.dcc_returns(13, 4000), [f"F{i}" for i in range(13)]
    pairs = zip(names, returns.T, strict=True)
    history = History(
        tuple(Series.of_changes(Factor(name), changes.copy()) for name, changes in pairs)
    )
    multivariate = CopulaModel(
        history.factors, (Gjr(innovations="t"),) * 13, Dcc().for_factors(names)
    )
    peer = multiarch.DCC(100 * returns, vol="gjr", dist="t", copula="t")
    yield race(
        "Fitting GJR-t marginal models and a t-copula DCC, 13 factors of 4,000 days; multiarch",
        lambda: multivariate.fit(history, Calibration(standard_errors="none")),
        lambda: peer.fit(se=None),
        target=4,
        repeats=3,
    )
    yield race(
        "The same with two-step standard errors",
        lambda: multivariate.fit(history, Calibration()),
        peer.fit,
        target=10,
        repeats=1,
    )


def many_factors(folder: Path) -> Iterator[Row]:
    """Time one command-line run of the default model for each number of factors."""
    returns, fit = workloads.dcc_returns(500, 2500), folder / "fit.json"
    # A small job first fills the compile cache.
    workloads.in_memory(workloads.returns_fit(returns[:300, :100], folder), 16, 2)
    for factors in (50, 100, 200, 500):
        data = workloads.returns_file(returns[:, :factors], folder)
        calibrate = _time_and_memory("calibrate", data, "--set", "data.kind=log_returns", "-o", fit)
        simulate = _time_and_memory(
            "simulate", fit, "--paths", 10_000, "--horizon", 10, "--seed", 1
        )
        peak = max(calibrate[1], simulate[1])
        yield Row(
            f"{factors} factors of 2,500 days: `calibrate`, then `simulate` 10,000 paths of 10 steps",
            f"{duration(calibrate[0])}, {duration(simulate[0])}",
            "",
            f"{peak:.0f} MB",
            "under 2 GB",
            peak < _MOST_MEGABYTES,
        )


def wide_calibration(folder: Path) -> Iterator[Row]:
    """Time the recommended model on 500 factors, and the first release's default on the same file."""
    work = "`calibrate` of 500 factors of 2,500 days with `component`; release 0.1 with `gjr`"
    if (release := released_source(folder)) is None:
        yield without_release(work)
        return

    def calibrate(source: Path, data: Path, model: str) -> float:
        settings = "--set", "data.kind=log_returns", "--set", f"model={model}"
        words = "calibrate", data, *settings, "-o", folder / "fit.json"
        return seconds(lambda: volsim_from(source, *words))

    returns = workloads.dcc_returns(500, 2500)
    # A small job first fills each side's compile cache.
    for part in (returns[:300, :50], returns):
        data = workloads.returns_file(part, folder)
        ours, released = calibrate(ROOT, data, "component"), calibrate(release, data, "gjr")
    yield speed_row(work, ours, released, target=2)


def _time_and_memory(*words: object) -> tuple[float, float]:
    """Run a volsim command once, and return its seconds and its peak megabytes."""
    run = functools.cache(lambda: peak_megabytes(VOLSIM, *words))
    return seconds(run), run()


BENCHMARKS = (dependence_fitting, many_factors, wide_calibration)
