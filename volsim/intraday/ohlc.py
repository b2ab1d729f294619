"""The daily table from daily opens, highs, lows and closes, which fit in memory."""

import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data import ranges
from volsim.data.candidates import CandidateSeries, find_candidates
from volsim.data.formats import grids
from volsim.data.history import Dates
from volsim.data.observations import Observations
from volsim.data.selection import select_series
from volsim.data.source import DataSource
from volsim.data.table import read_tables
from volsim.intraday.events import EventCounts
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import CLOSE, DailyTable
from volsim.numerics.arrays import Vector


def range_table(
    contents: Iterable[tuple[str, bytes]],
    source: DataSource,
    options: RealizedOptions,
    events: EventCounts,
) -> DailyTable:
    """Return the daily table of range estimates, given each file's name and content."""
    estimator = options.range_estimator(source.path)
    tables = [
        table
        for name, content in contents
        for grid, file_report in grids(name, content, source)
        for table in read_tables(grid, source, file_report)
    ]
    candidates = [
        candidate for table in tables for candidate in find_candidates(table, len(tables) > 1)
    ]
    selected = {
        selection.name: selection.candidates
        for selection in select_series(source, candidates, source.path)
    }
    if options.asset:
        selected = {
            options.asset: [candidate for closes in selected.values() for candidate in closes]
        }
    assets = {
        name: _asset(name, closes, estimator, options.overnight, events)
        for name, closes in selected.items()
    }
    events.remarks += [warning for table in tables for warning in table.file_report.warnings]
    dates = functools.reduce(np.union1d, (asset_dates for asset_dates, _ in assets.values()))
    columns = []
    for name, (asset_dates, measures) in assets.items():
        for measure, values in measures.items():
            column = np.full(len(dates), np.nan)
            column[dates.searchsorted(asset_dates)] = values
            columns.append((name, measure, column))
    return DailyTable.of(dates, columns)


def _asset(
    name: str,
    closes: list[CandidateSeries],
    estimator: ranges.RangeName,
    overnight: bool,
    events: EventCounts,
) -> tuple[Dates, dict[str, Vector]]:
    """Return an asset's dates and its measures by name, given the candidates that hold its closes."""
    fields = [Observations.read(columns) for columns in zip(*map(_with_bar, closes), strict=True)]
    dates = functools.reduce(np.intersect1d, (field.dates[field.values > 0] for field in fields))
    if len(np.unique(dates.astype("datetime64[D]"))) < len(dates):
        raise fields[0].error("daily and intraday rows are mixed; measure them apart")
    close, *prices = (field.values[field.dates.searchsorted(dates)] for field in fields)
    bars, widened = ranges.Bars(*prices).widened()
    estimates: dict[str, Vector] = {
        key: estimate(bars) for key, estimate in ranges.ESTIMATORS.items()
    }
    if not estimates[estimator].any():
        raise fields[0].error(f"no bar of {name} has a range; leave it out of data.columns")
    variance, raised = ranges.floor_zeros(estimates[estimator])
    # The close may be adjusted for splits and dividends, where the bar is not.
    overnight_returns = np.diff(np.log(close), prepend=np.nan) - np.log(bars.close / bars.open)
    counts = {
        "days dropped for a missing, zero or negative price": (
            max(len(field.dates) for field in fields) - len(dates)
        ),
        "ranges widened to hold the open and the close": widened,
        f"days on which {estimator} is zero, so that {name}_rv is its first percentile": raised,
    }
    events.remarks += [f"{name}: {what}: {count:,}" for what, count in counts.items() if count]
    rv = variance + np.nan_to_num(overnight_returns) ** 2 if overnight else variance
    return dates, {CLOSE: close, "rv": rv, **estimates, "overnight": overnight_returns}


def _with_bar(close: CandidateSeries) -> list[CandidateSeries]:
    """Return a candidate followed by its open, high, low and unadjusted close."""
    table = close.table
    if (columns := ranges.bar_columns(close.fields())) is None:
        raise InputError(
            f"{table.file_report.name}: the stamps are daily, so {close.name} needs columns named open, "
            "high, low and close; intraday stamps need a time such as 09:30:00 (see data.date_column)"
        )
    return [close, *(replace(close, column=column) for column in columns)]
