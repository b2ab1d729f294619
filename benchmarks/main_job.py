"""Benchmarks of the main job: fitting, simulating, memory and start-up time."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import multiarch
from arch import arch_model

import volsim
from benchmarks import workloads
from benchmarks.harness import (
    ROOT,
    VOLSIM,
    Row,
    command,
    duration,
    medians,
    peak_megabytes,
    race,
    time_ratio,
)
from volsim.models.base.parameters import Calibration
from volsim.models.garch.gjr import Gjr

GJR_T = "{name: gjr, innovations: t}"


def simulation(folder: Path) -> Iterator[Row]:
    fit = workloads.sp500_fit(GJR_T)
    peer = arch_model(100 * workloads.sp500().changes, o=1, dist="t").fit(disp="off")
    yield race(
        "GJR-t, 100,000 paths of 250 steps, in memory; arch",
        lambda: workloads.in_memory(fit, 100_000, 250),
        lambda: peer.forecast(horizon=250, method="simulation", simulations=100_000),
        target=50,
        repeats=3,
    )
    returns = workloads.dcc_returns(13, 4000)
    wide = workloads.returns_fit(returns, folder, f"model={GJR_T}")
    wide_peer = multiarch.DCC(100 * returns, vol="gjr", dist="t").fit(se=None)
    yield race(
        "t-copula DCC, 13 factors, 10,000 paths of 250 steps, in memory; multiarch's DCC-t",
        lambda: workloads.in_memory(wide, 10_000, 250),
        lambda: wide_peer.simulate(250, 10_000, start="end", seed=1),
        target=40,
        repeats=3,
    )


def fitting(folder: Path) -> Iterator[Row]:
    series = workloads.sp500()
    model, peer = Gjr(innovations="t"), arch_model(100 * series.changes, o=1, dist="t")
    yield race(
        "Fitting GJR-t to 5,030 returns; arch",
        lambda: model.fit(series, Calibration(standard_errors="none")),
        lambda: peer.fit(disp="off"),
        target=10,
        repeats=41,
    )
    yield race(
        "The same with robust standard errors",
        lambda: model.fit(series, Calibration()),
        lambda: peer.fit(disp="off").std_err,
        target=5,
        repeats=41,
    )


def memory(folder: Path) -> Iterator[Row]:
    fit = folder / "fit.json"
    volsim.write_fit(
        workloads.returns_fit(workloads.dcc_returns(13, 4000), folder, f"model={GJR_T}"), fit
    )
    command(VOLSIM, "simulate", fit, "--paths", 16, "--seed", 1)
    few, many = (
        peak_megabytes(VOLSIM, "simulate", fit, "--paths", paths, "--seed", 1)
        for paths in (20_000, 200_000)
    )
    work = "Peak memory of `simulate`, 13 factors of 250 steps, 20,000 and 200,000 paths"
    flat = many < 1.1 * few
    measured = f"{few:.0f} MB, {many:.0f} MB"
    yield Row(
        work, measured, "", f"{many / few - 1:+.0%}", "under 600 MB, flat", many < 600 and flat
    )


def start_up(folder: Path) -> Iterator[Row]:
    yield race(
        "`volsim --help`; `import arch`",
        lambda: command(VOLSIM, "--help"),
        lambda: command(sys.executable, "-c", "import arch"),
        target=4,
        repeats=7,
    )
    config, fit = ROOT / "configs" / "us_indexes.yaml", folder / "fit.json"
    volsim.calibrate(config, fit)
    tiny = "--paths", 16, "--horizon", 10, "-q", "-o", folder / "paths.parquet"
    times = medians(
        lambda: command(VOLSIM, "simulate", fit, *tiny),
        lambda: command(sys.executable, "-c", "import numba, pyarrow.parquet"),
        repeats=11,
    )
    yield time_ratio(
        "`simulate` of 16 paths of 10 steps; `import numba, pyarrow.parquet`", times, 2
    )

    def run(cache: str) -> None:
        command(VOLSIM, "run", config, "-q", "-o", folder / "out", env={"VOLSIM_CACHE_DIR": cache})

    kept = tempfile.mkdtemp(dir=folder)
    cold, warm = medians(lambda: run(tempfile.mkdtemp(dir=folder)), lambda: run(kept), repeats=3)
    yield Row(
        "`volsim run` on the sample, empty compile cache", duration(cold), "", "", "25 s", cold < 25
    )
    yield Row("The same afterwards", duration(warm), "", "", "3 s", warm < 3)


BENCHMARKS = (simulation, fitting, memory, start_up)
