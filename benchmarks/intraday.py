"""The benchmark of computing realized measures from 20 million ticks."""

import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.harness import VOLSIM, Row, command, peak_megabytes, race

_DAYS, _TICKS_A_DAY = 250, 80_000
_SESSION = 23_400 * 10**6  # six and a half trading hours, in microseconds

_PANDAS = """
import sys, numpy as np, pandas as pd
ticks = pd.read_parquet(sys.argv[1]).set_index("time")
def variances(prices):
    logs = np.log(prices.resample("5min").last().dropna())
    days = logs.index.normalize()
    return (logs.groupby(days).diff() ** 2).groupby(days).sum()
groups = ticks.groupby("symbol") if "symbol" in ticks else [("price", ticks)]
pd.DataFrame({name: variances(rows["price"]) for name, rows in groups}).to_csv(sys.stdout)
"""


def write_ticks(path: Path, assets: int) -> None:
    """Write noisy prices in cents at random times, with Arrow's default row groups and compression."""
    random, days = np.random.default_rng(0), []
    symbols = pa.array([f"S{number}" for number in range(assets)])
    for day in np.busday_offset("2024-01-02", np.arange(_DAYS)):
        since_open = np.sort(random.integers(0, _SESSION, _TICKS_A_DAY)).astype("timedelta64[us]")
        walks = random.normal(0, 0.01 / _TICKS_A_DAY**0.5, (assets, _TICKS_A_DAY)).cumsum(axis=1)
        traded = random.integers(0, assets, _TICKS_A_DAY)
        logs = walks[traded, np.arange(_TICKS_A_DAY)] + random.normal(0, 5e-5, _TICKS_A_DAY)
        columns = {"time": day + np.timedelta64(570, "m") + since_open}
        columns |= {"symbol": symbols.take(traded)} if assets > 1 else {}
        days.append(pa.table({**columns, "price": (100 * np.exp(logs)).round(2)}))
    pq.write_table(pa.concat_tables(days), path)


def intraday(folder: Path) -> Iterator[Row]:
    path = folder / "ticks.parquet"
    ours, peer = (VOLSIM, "realized", path, "-q"), (sys.executable, "-c", _PANDAS, path)
    for assets, shape in ((1, "one asset"), (10, "10 assets")):
        write_ticks(path, assets)
        work = f"`realized`, 20 million ticks of {shape} from Parquet; pandas, variance alone"
        yield race(work, partial(command, *ours), partial(command, *peer), target=1, repeats=3)
        our_peak, peer_peak = peak_megabytes(*ours), peak_megabytes(*peer)
        memory = f"{our_peak:.0f} MB", f"{peer_peak:.0f} MB", f"{peer_peak / our_peak:.1f}x less"
        yield Row("Its peak memory", *memory, "under 1 GB", our_peak < 1000)


BENCHMARKS = (intraday,)
