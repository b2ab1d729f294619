"""Benchmarks of whole commands on large jobs, and of how time scales with threads and size."""

import sys
import threading
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import volsim
from benchmarks import workloads
from benchmarks.harness import (
    SAMPLE,
    VOLSIM,
    Row,
    command,
    duration,
    medians,
    peak_megabytes,
    seconds,
    time_ratio,
)
from benchmarks.main_job import GJR_T
from volsim.core.drafts import fsync
from volsim.data.history import Factor, Series
from volsim.models.base.parameters import Calibration
from volsim.models.garch.gjr import Gjr

_ARCH_SCRIPT = """
import sys, numpy as np, pandas as pd
from arch import arch_model
returns = 100 * np.log(pd.read_csv(sys.argv[1])["SP500"]).diff().dropna()
fit = arch_model(returns, o=1, dist="t").fit(disp="off")
print(fit.params.to_json(), fit.std_err.to_json())
"""
_READ = "import sys, pyarrow.parquet as pq; pq.read_table(sys.argv[1])"


def _speed_share(
    work: str, ours: Callable[[], object], peer: Callable[[], object], target: float
) -> Row:
    """Return the row that gives our speed as a share of the peer's, which must reach `target`."""
    our_time, peer_time = medians(ours, peer, repeats=1)
    share = peer_time / our_time
    return Row(
        work,
        duration(our_time),
        duration(peer_time),
        f"{share:.0%}",
        f"{target:.0%}",
        share >= target,
    )


def _wide_fit(folder: Path) -> volsim.Fit:
    return workloads.returns_fit(workloads.dcc_returns(13, 4000), folder, f"model={GJR_T}")


def _simulating(fit: volsim.Fit, paths: int, folder: Path) -> Callable[[], None]:
    """Write the fit, and return a function that runs `volsim simulate` from it to Parquet."""
    volsim.write_fit(fit, folder / "fit.json")
    words = "simulate", folder / "fit.json", "--paths", paths, "--seed", 1
    return partial(command, VOLSIM, *words, "-o", folder / "paths.parquet")


def _write_bytes(path: Path, size: int) -> None:
    chunk = np.random.default_rng(0).bytes(2**24)
    with path.open("wb") as file:
        file.writelines([chunk] * (size // len(chunk)))
        fsync(file)
    path.unlink()


def to_disk(folder: Path) -> Iterator[Row]:
    wide, file = _wide_fit(folder), folder / "paths.parquet"
    yield _speed_share(
        "`simulate` to Parquet, 13 factors, 100,000 paths of 250 steps; the same in memory",
        _simulating(wide, 100_000, folder),
        lambda: workloads.in_memory(wide, 100_000, 250),
        0.7,
    )
    bare = seconds(partial(_write_bytes, folder / "bare", file.stat().st_size))
    yield Row(
        "Writing as many bytes and nothing else, as a control", "", duration(bare), "", "", None
    )
    works = (
        partial(command, VOLSIM, "report", file),
        partial(command, sys.executable, "-c", _READ, file),
    )
    yield time_ratio("`report` on that file; pyarrow reading it", medians(*works, repeats=1), 3)
    streamed = seconds(lambda: sum(map(len, pq.ParquetFile(file).iter_batches())))
    yield Row(
        "pyarrow reading it in batches that it does not keep", "", duration(streamed), "", "", None
    )

    fit = workloads.sp500_fit(GJR_T)
    table = pa.Table.from_batches(volsim.simulate_batches(fit, paths=1_000_000, seed=1))
    yield _speed_share(
        "`simulate` to Parquet, GJR-t, 1,000,000 paths of 250 steps; pyarrow writing them ready",
        _simulating(fit, 1_000_000, folder),
        lambda: pq.write_table(table, folder / "ready.parquet"),
        0.75,
    )


def whole_commands(folder: Path) -> Iterator[Row]:
    """Compare writing and measuring a large file with making its paths and throwing them away."""
    fit, file = folder / "fit.json", folder / "paths.parquet"
    volsim.write_fit(_wide_fit(folder), fit)
    discard = partial(command, VOLSIM, "simulate", fit, "--paths", 100_000, "--seed", 1)
    report = partial(command, VOLSIM, "report", file)
    # Removing the file of the round before is no part of writing one.
    works = discard, partial(file.unlink, missing_ok=True), partial(discard, "-o", file), report
    discarding, _, writing, first_report = medians(*works, repeats=5)
    work = "`simulate` of 13 factors, 100,000 paths of 250 steps, to a file; to /dev/null"
    yield time_ratio(work, [writing, discarding], 1.15)
    work = "`report` on that file, read from the disk; `simulate` to /dev/null"
    yield time_ratio(work, [first_report, discarding], 0.7)
    with file.open("rb") as content:  # an ordinary read fills the page cache
        while content.read(2**24):
            pass
    yield time_ratio("The same, read from the page cache", medians(report, discard, repeats=3), 0.7)


def calibrating(folder: Path) -> Iterator[Row]:
    file, settings = (
        SAMPLE / "us_indexes.csv",
        ("--set", "data.columns=SP500", "--set", f"model={GJR_T}"),
    )
    ours = partial(command, VOLSIM, "calibrate", file, *settings)
    times = medians(ours, partial(command, sys.executable, "-c", _ARCH_SCRIPT, file), repeats=3)
    yield time_ratio("`calibrate` on one series, whole process; an arch script", times, 0.7)


def _matrix_products(threads: int) -> None:
    """Multiply matrices on threads that share nothing, to show what a second core can add at best."""

    def multiply(count: int) -> None:
        matrix = np.ones((200, 200))
        for _ in range(count):
            matrix @ matrix

    running = [threading.Thread(target=multiply, args=[800 // threads]) for _ in range(threads)]
    for thread in running:
        thread.start()
    for thread in running:
        thread.join()


def scaling(folder: Path) -> Iterator[Row]:
    fit = workloads.sp500_fit(GJR_T)
    paths = partial(workloads.in_memory, fit)
    works = [
        partial(work, n)
        for work in (partial(paths, 100_000, 250), _matrix_products)
        for n in (2, 1)
    ]
    two, one, both, single = medians(*works, repeats=9)
    for work, our_time, peer_time, target in (
        ("GJR-t in memory, two threads; one", two, one, 1.8),
        ("The same for bare matrix products, as a control", both, single, None),
    ):
        met = peer_time >= target * our_time if target else None
        yield Row(
            work,
            duration(our_time),
            duration(peer_time),
            f"{peer_time / our_time:.2f}x",
            f"{target}x" if target else "",
            met,
        )

    times = medians(*(partial(paths, n, 250) for n in (200_000, 20_000)), repeats=5)
    yield time_ratio("200,000 paths; a tenth of them", times, 11)
    times = medians(*(partial(paths, 20_000, h) for h in (2500, 250)), repeats=5)
    yield time_ratio("A horizon of 2,500; a tenth of it", times, 11)
    long = Series.of_changes(Factor("x"), workloads.dcc_returns(1, 50_000)[:, 0])
    fits = (
        partial(Gjr(innovations="t").fit, series, Calibration()) for series in (long, long[:5000])
    )
    yield time_ratio("Fitting 50,000 days; a tenth of them", medians(*fits, repeats=9), 11)


def no_paths(folder: Path) -> Iterator[Row]:
    words = (
        VOLSIM,
        "run",
        SAMPLE / "us_indexes.csv",
        "--set",
        "data.columns=SP500",
        "--no-paths",
        "-q",
    )
    size, peaks = ("--horizon", 10, "--paths", 100_000_000, "-o", folder / "out"), []
    taken = seconds(lambda: peaks.append(peak_megabytes(*words, *size)))
    work = "`run --no-paths`, 100 million paths of 10 steps"
    yield Row(work, duration(taken), "", f"{peaks[0]:,.0f} MB", "", None)


def hundred_factors(folder: Path) -> Iterator[Row]:
    """Measure the rates from which the manual works out the cost of a cluster."""
    fit = workloads.returns_fit(workloads.dcc_returns(100, 2500), folder)
    size = {"paths": 100_000, "horizon": 10, "seed": 1, "threads": 1}
    file = folder / "paths.parquet"
    works = partial(volsim.simulate, fit, file, **size), partial(volsim.report, file, threads=1)
    writing, reporting = medians(*works, repeats=1)
    work = "100 factors, 100,000 paths of 10 steps, one thread: `simulate`, then `report`"
    written = f"{file.stat().st_size / 1e6:,.0f} MB written"
    yield Row(work, f"{duration(writing)}, {duration(reporting)}", "", written, "", None)


BENCHMARKS = (to_disk, whole_commands, calibrating, scaling, no_paths, hundred_factors)
