"""The speed and the memory of a curve, against as many separate rates."""

from collections.abc import Iterator
from pathlib import Path

import volsim
from benchmarks import workloads
from benchmarks.harness import SAMPLE, VOLSIM, Row, command, peak_megabytes, race

_PATHS = 20_000
_TENORS = [f"UST_{t}" for t in ("3M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")]


def curve(folder: Path) -> Iterator[Row]:
    config = {"data": {"path": str(SAMPLE / "us_treasury_monthly.csv")}, "dependence": "ccc"}
    fit = volsim.calibrate({**config, "curves": {"UST": {"tenors": _TENORS}}}, folder / "fit.json")
    rates = volsim.calibrate({**config, "model": "vasicek"})
    yield race(
        f"A curve of ten tenors, {_PATHS:,} paths of 360 steps; ten vasicek factors under ccc",
        lambda: workloads.in_memory(fit, _PATHS, 360),
        lambda: workloads.in_memory(rates, _PATHS, 360),
        target=1,
        repeats=5,
    )
    words = VOLSIM, "simulate", folder / "fit.json", "--horizon", 60, "--seed", 1, "--paths"
    command(*words, 16)
    few, many = (peak_megabytes(*words, paths) for paths in (50_000, 200_000))
    work = "Peak memory of that curve, 60 steps, 50,000 and 200,000 paths"
    yield Row(
        work, f"{few:.0f} MB, {many:.0f} MB", "", f"{many / few - 1:+.0%}", "flat", many < 1.1 * few
    )


BENCHMARKS = (curve,)
