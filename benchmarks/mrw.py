"""Benchmarks of simulating the multifractal random walk."""

from collections.abc import Iterator
from pathlib import Path

import volsim
from benchmarks import workloads
from benchmarks.continuous import share_of_gjr
from benchmarks.harness import VOLSIM, Row, command, peak_megabytes


def mrw(folder: Path) -> Iterator[Row]:
    fit, path = workloads.sp500_fit("mrw"), folder / "mrw.json"
    yield share_of_gjr("mrw", fit, 0.2)
    volsim.write_fit(fit, path)
    words = VOLSIM, "simulate", path, "--seed", 1, "--paths"
    command(*words, 16)
    few, many = (peak_megabytes(*words, paths) for paths in (250_000, 2_500_000))
    work = "Peak memory of `simulate`, mrw of 250 steps, 250,000 and 2,500,000 paths"
    measured, met = f"{few:.0f} MB, {many:.0f} MB", many < 600 and many < 1.1 * few
    yield Row(work, measured, "", f"{many / few - 1:+.0%}", "under 600 MB, flat", met)


BENCHMARKS = (mrw,)
