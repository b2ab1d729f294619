"""Benchmarks of every model that arch also has, with t innovations."""

from collections.abc import Iterator
from pathlib import Path

import volsim
from benchmarks import workloads
from benchmarks.harness import VOLSIM, Row, command, peak_megabytes, race
from validation.peers import SHARED, SharedModel
from volsim.models.base.parameters import Calibration

_PATHS = 50_000


def _races(name: str, shared: SharedModel) -> Iterator[Row]:
    series, model = workloads.sp500(), shared.ours("t")
    peer = shared.theirs("t", 100 * series.changes)
    yield race(
        f"Fitting {name}; arch",
        lambda: model.fit(series, Calibration(standard_errors="none")),
        lambda: peer.fit(disp="off"),
        target=3,
        repeats=9,
    )
    fit, fitted_peer = workloads.sp500_fit(model.model_dump_json()), peer.fit(disp="off")
    yield race(
        f"Simulating {name}, {_PATHS:,} paths of 250 steps; arch",
        lambda: workloads.in_memory(fit, _PATHS, 250),
        lambda: fitted_peer.forecast(horizon=250, method="simulation", simulations=_PATHS),
        target=5 if name == "figarch" else 20,
        repeats=3,
    )


def garch_family(folder: Path) -> Iterator[Row]:
    for name, shared in SHARED.items():
        yield from _races(name, shared)
    fit = folder / "fit.json"
    volsim.write_fit(workloads.sp500_fit("figarch"), fit)
    command(VOLSIM, "simulate", fit, "--paths", 16, "--seed", 1)
    few, many = (
        peak_megabytes(VOLSIM, "simulate", fit, "--paths", paths, "--horizon", 25, "--seed", 1)
        for paths in (500_000, 2_000_000)
    )
    work = "Peak memory of FIGARCH, 25 steps, 500,000 and 2,000,000 paths"
    yield Row(
        work, f"{few:.0f} MB, {many:.0f} MB", "", f"{many / few - 1:+.0%}", "flat", many < 1.1 * few
    )


BENCHMARKS = (garch_family,)
