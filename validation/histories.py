"""The real histories that checks run on."""

import os
import sys
from pathlib import Path
from typing import Any

from volsim.data.history import Series
from volsim.data.reader import read_history
from volsim.data.source import DataSource

ROOT = Path(__file__).parent.parent
SAMPLE = ROOT / "data" / "sample"
NINE_INDEXES = ["SP500", "NDX", "FTSE", "SMI", "EURSTOXX", "CAC", "DAX", "HSI", "NIKKEI"]


def reference(name: str) -> Path:
    """Return the path of a reference file that cannot be shipped, or exit if its folder is not set."""
    folder = os.environ.get("VOLSIM_REFERENCE_DATA")
    return (
        Path(folder, name)
        if folder
        else sys.exit(f"set VOLSIM_REFERENCE_DATA to the folder of {name}")
    )


def read(path: Path, **settings: Any) -> tuple[Series, ...]:
    return read_history([DataSource(path=str(path), **settings)], Path()).history.series


def samples() -> dict[str, tuple[Series, ...]]:
    percent = {"kind": "log_returns", "percent": True}
    return {
        "us_indexes": read(SAMPLE / "us_indexes.csv"),
        "nasdaq_ohlc": read(SAMPLE / "nasdaq_ohlc.csv", columns=["open", "high", "low", "close"]),
        "us_stocks": read(SAMPLE / "us_stocks.csv"),
        "ecb_fx": read(SAMPLE / "ecb_fx.csv"),
        "us_rates_monthly": read(SAMPLE / "us_rates_monthly.csv", kind="levels"),
        "dem_gbp_returns": read(ROOT / "tests" / "fixtures" / "dem_gbp_returns.csv", **percent),
    }


def world_indexes(**settings: Any) -> tuple[Series, ...]:
    return read(reference("world12_closes_yahoo.csv"), **settings)


def dow_stocks() -> tuple[Series, ...]:
    return read(reference("dji30_logret.csv"), kind="log_returns")


def nine_indexes() -> tuple[Series, ...]:
    return world_indexes(columns=NINE_INDEXES, start="1996-01-01")


def ftse_stocks() -> tuple[Series, ...]:
    return read(reference("ftse64_prices_daily.csv"))


def currencies() -> tuple[Series, ...]:
    """Return the floating currencies of the sample data, which leaves out the pegged DKK and CHF."""
    rates = read(SAMPLE / "ecb_fx.csv")
    return tuple(series for series in rates if series.factor.name not in ("DKK", "CHF"))
