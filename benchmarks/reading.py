"""The benchmark of reading large data files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, duration, medians
from volsim.data.reader import read_history
from volsim.data.source import DataSource


def _write(path: Path, rows: int, columns: int) -> None:
    """Write a CSV with semicolons, decimal commas and day-first dates, which avoids every fast path."""
    steps = np.random.default_rng(0).normal(0, 1e-3, (rows, columns))
    dates = pd.date_range("1990-01-01", periods=rows, freq="D" if rows < 10**5 else "min")
    table = pd.DataFrame(100 * np.exp(steps.cumsum(axis=0)), dates.strftime("%d.%m.%Y %H:%M"))
    table.add_prefix("F").round(4).to_csv(path, sep=";", decimal=",")


def reading(folder: Path) -> Iterator[Row]:
    for shape, rows, columns in (("500 series", 20_000, 500), ("4 series", 2_000_000, 4)):
        _write(folder / "large.csv", rows, columns)
        _write(folder / "small.csv", rows // 10, columns)
        large, small = medians(
            lambda: read_history([DataSource(path="large.csv")], folder),
            lambda: read_history([DataSource(path="small.csv", date_format="dmy")], folder),
            repeats=1,
        )
        work = f"Reading 10 million cells of {shape}; a tenth of them"
        ratio = large / small
        yield Row(
            work, duration(large), duration(small), f"{ratio:.1f} times", "linear", ratio < 13
        )


BENCHMARKS = (reading,)
