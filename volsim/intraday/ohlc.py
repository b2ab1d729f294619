"""The daily table from daily opens, highs, lows and closes, which fit in memory."""

import functools
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from volsim.core.errors import InputError
from volsim.data import ranges
from volsim.data.candidates import CandidateSeries, offers
from volsim.data.formats import grids
from volsim.data.history import Dates
from volsim.data.observations import Observations
from volsim.data.selection import choose
from volsim.data.source import DataSource
from volsim.data.table import read_table
from volsim.intraday.events import EventCounts
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import CLOSE, DailyTable
from volsim.numerics.arrays import Vector


def range_table(
    contents: Iterable[tuple[str, bytes]],
    source: DataSource,
    recipe: RealizedOptions,
    tally: EventCounts,
) -> DailyTable:
    estimator = recipe.range_estimator(source.path)
    tables = [
        read_table(grid, source, findings)
        for name, content in contents
        for grid, findings in grids(name, content, source)
    ]
    offered = [offer for table in tables for offer in offers(table, len(tables) > 1)]
    chosen = {choice.name: choice.offers for choice in choose(source, offered, source.path)}
    if recipe.asset:
        chosen = {recipe.asset: [offer for own in chosen.values() for offer in own]}
    assets = {
        name: _asset(name, own, estimator, recipe.overnight, tally) for name, own in chosen.items()
    }
    tally.remarks += [warning for table in tables for warning in table.findings.warnings]
    dates = functools.reduce(np.union1d, (own for own, _ in assets.values()))
    columns = []
    for name, (own, measures) in assets.items():
        for measure, values in measures.items():
            column = np.full(len(dates), np.nan)
            column[dates.searchsorted(own)] = values
            columns.append((name, measure, column))
    return DailyTable.of(dates, columns)


def _asset(
    name: str,
    closes: list[CandidateSeries],
    estimator: ranges.RangeName,
    overnight: bool,
    tally: EventCounts,
) -> tuple[Dates, dict[str, Vector]]:
    fields = [Observations.read(own) for own in zip(*map(_with_bar, closes), strict=True)]
    dates = functools.reduce(np.intersect1d, (own.dates[own.values > 0] for own in fields))
    if len(np.unique(dates.astype("datetime64[D]"))) < len(dates):
        raise fields[0].error("daily and intraday rows are mixed; measure them apart")
    close, *prices = (own.values[own.dates.searchsorted(dates)] for own in fields)
    bars, widened = ranges.Bars(*prices).widened()
    estimates: dict[str, Vector] = {key: own(bars) for key, own in ranges.ESTIMATORS.items()}
    if not estimates[estimator].any():
        raise fields[0].error(f"no bar of {name} has a range; leave it out of data.columns")
    variance, raised = ranges.positive(estimates[estimator])
    # The close may be adjusted for splits and dividends, where the bar is not.
    night = np.diff(np.log(close), prepend=np.nan) - np.log(bars.close / bars.open)
    counts = {
        "days dropped for a missing, zero or negative price": (
            max(len(own.dates) for own in fields) - len(dates)
        ),
        "ranges widened to hold the open and the close": widened,
        f"days on which {estimator} is zero, so that {name}_rv is its first percentile": raised,
    }
    tally.remarks += [f"{name}: {what}: {count:,}" for what, count in counts.items() if count]
    rv = variance + overnight * np.nan_to_num(night) ** 2
    return dates, {CLOSE: close, "rv": rv, **estimates, "overnight": night}


def _with_bar(close: CandidateSeries) -> list[CandidateSeries]:
    """The series, then its open, high, low and unadjusted close."""
    table = close.table
    if (columns := ranges.bar_columns(close.fields())) is None:
        raise InputError(
            f"{table.findings.name}: the stamps are daily, so {close.name} needs columns named open, "
            "high, low and close; "
            "intraday stamps need a time such as 09:30:00 (see data.date_column)"
        )
    return [close, *(replace(close, column=at) for at in columns)]
