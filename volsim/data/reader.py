"""A source's file as histories."""

import csv
from pathlib import Path

import numpy as np

from volsim.data.history import Dates, Factor, History, Series, row_dates
from volsim.data.source import Source
from volsim.errors import InputError, suggestion

FEWEST_CHANGES = 30


def read_history(sources: list[Source], folder: Path) -> History:
    series = [one for source in sources for one in _read(source, folder / source.path)]
    names = [one.factor.name for one in series]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the factor {twice[0]} is read twice; set data.columns")
    return History(tuple(series))


def _read(source: Source, path: Path) -> list[Series]:
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            header, *rows = csv.reader(file)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read as CSV ({error}); check data.path") from error
    dated = header[0] != "obs"
    dates = np.array([row[0] for row in rows], "datetime64[us]") if dated else row_dates(len(rows))
    kept = np.ones(len(rows), bool)
    if source.start:
        kept &= dates >= np.datetime64(source.start)
    if source.end:
        kept &= dates < np.datetime64(source.end) + 1
    found = []
    for name in source.columns or header[1:]:
        if name not in header[1:]:
            raise InputError(f"{path}: there is no column {name}; {suggestion(name, header[1:])}")
        values = np.array([float(row[header.index(name)] or "nan") for row in rows])
        present = kept & ~np.isnan(values)
        found.append(_series(name, source, dates[present], values[present], dated))
    return found


def _series(name: str, source: Source, dates: Dates, values: np.ndarray, dated: bool) -> Series:
    spacing = np.median(np.diff(dates) / np.timedelta64(1, "D"))
    periods = source.periods_per_year or (252 if spacing < 4 else 52 if spacing < 10 else 12)
    factor = Factor(name, "level" if source.kind == "levels" else "price", periods)
    if source.kind in ("log_returns", "simple_returns"):
        values = values / 100 if source.percent else values
        changes = values if source.kind == "log_returns" else np.log1p(values)
        return Series.of_changes(factor, changes, dates if dated else None)
    changes = np.diff(values if factor.kind == "level" else np.log(values))
    return Series(factor, dates[1:], changes, values, dated, opening=dates[0])
