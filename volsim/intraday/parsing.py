"""Parsing a table's rows into ticks: in bulk by Arrow, or else by the parsers of `volsim.data`."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from volsim.core.errors import InputError
from volsim.data import vocabulary
from volsim.data.dates import FURTHEST_MICROSECONDS, look_like_dates, parse_dates
from volsim.data.grid import ALL_ROWS, TEXT, Cells
from volsim.data.layout import find_layout
from volsim.data.numbers import CellError, decimal_marks, is_missing, is_number, parse_numbers
from volsim.data.source import DATE_ORDERS, DataSource
from volsim.data.table import read_table
from volsim.data.typed import arrow_text, arrow_view
from volsim.intraday import clock
from volsim.intraday.batches import Batch, BatchedTable
from volsim.intraday.events import Event, EventCounts
from volsim.intraday.options import DAY, MINUTE, RealizedOptions
from volsim.intraday.plan import ColumnPlan, make_plan, stamp_columns
from volsim.intraday.ticks import UNWANTED, AssetRegistry, Ticks
from volsim.numerics.arrays import Flags, Integers, Vector

_EPOCH_UNITS = {"epoch_s": "s", "epoch_ms": "ms", "epoch_us": "us", "epoch_ns": "ns"}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_PROBES = 200  # the timestamps taken from each batch to tell the order of day and month


class DailyDataError(InputError):
    """The file has one row a day."""


class TickParser:
    """Parses one table into ticks. Creating it raises DailyDataError if the table is daily."""

    def __init__(
        self, rows: BatchedTable, source: DataSource, options: RealizedOptions, events: EventCounts
    ) -> None:
        self._rows = rows
        self._source = source
        self._options = options
        self._events = events
        self._report = rows.file_report
        self._layout = find_layout(rows.head, source, replace(rows.file_report, warnings=[]))
        if self._layout.date_column is None:
            raise self._report.error("no stamps were found; set data.date_column and date_format")
        self._names = self._layout.header.names
        self._stamp_columns = stamp_columns(self._layout)
        self._head = Batch({}, self._layout.body.lines)
        self._head_stamps = _joined(
            [self._layout.body.column_text(index) for index in self._stamp_columns]
        )
        self._format = self._layout.date_format or self._date_order()
        all_dates = {"start": None, "end": None, "date_format": self._format}
        self._table = read_table(rows.head, source.model_copy(update=all_dates), rows.file_report)
        self._decimal = source.decimal
        self._check_head()

    def ticks(self, registry: AssetRegistry, several_files: bool) -> Iterator[Ticks]:
        """Yield the ticks of each batch. `several_files` says that other tables are read too."""
        plan = make_plan(self._table, self._stamp_columns, self._options, registry, several_files)
        self._events.remarks += [
            warning for warning in self._report.warnings if "holds no numbers" not in warning
        ]
        if not plan.prices:
            return
        self._decimal = self._decimal or self._decimal_mark(plan)
        wanted = sorted({*self._stamp_columns, *plan.columns})
        for batch in self._rows.batches(self._layout, wanted, plan.ticker):
            if len(ticks := self._ticks(batch, plan, registry)):
                yield ticks

    def _date_order(self) -> str:
        """Infer the order of day and month from the whole file, as its head may span only a day."""
        if re.match(r"\d{4}\D", self._head_stamps[0]):
            return "ymd"
        cells, lines = [self._head_stamps], [self._head.lines]
        for batch in self._rows.batches(self._layout, self._stamp_columns, None):
            probes = np.linspace(0, len(batch.lines) - 1, _PROBES).astype(int)
            stamps = _joined(
                [_cells(batch.columns[index].take(probes)) for index in self._stamp_columns]
            )
            dated = look_like_dates(stamps, None)
            cells.append(stamps[dated])
            lines.append(batch.lines[probes][dated])
        all_lines, rows = np.unique(np.concatenate(lines), return_index=True)
        cell_error = self._cell_errors(Batch({}, all_lines), self._stamp_columns[0])
        return parse_dates(np.concatenate(cells)[rows], None, self._source, cell_error).format

    def _check_head(self) -> None:
        """Refuse daily data and timestamps whose zone is in doubt, and warn of undeclared bars."""
        cell_error = self._cell_errors(self._head, self._stamp_columns[0])
        stamps = parse_dates(self._head_stamps, self._format, self._source, cell_error)
        walls, dates = stamps.wall.astype(np.int64), self._table.dates.astype(np.int64)
        dates_are_complete = set(self._stamp_columns) <= self._table.keys and np.ptp(walls) > 0
        if not (walls % DAY).any() or (dates_are_complete and not (dates % DAY).any()):
            raise DailyDataError(f"{self._report.name} is daily; do not mix it with intraday files")
        if np.nan_to_num(stamps.offsets).any() and not self._source.timezone:
            advice = "name the market's zone, as in --timezone America/New_York"
            raise cell_error(f"{self._head_stamps[0]} is not in UTC; {advice}", 0)
        words = [vocabulary.word(name) for name in self._names]
        naive = np.isnan(stamps.offsets).any() and not self._options.stamp_zone
        local = self._source.timezone not in (None, "UTC")
        if naive and local and re.search("utc|gmt", words[self._stamp_columns[0]]):
            raise cell_error(
                "the column's name says UTC but its stamps do not; pass --stamp-zone UTC", 0
            )
        bars = len(set(words) & vocabulary.RANGES) > 1 or "open" in words[self._stamp_columns[0]]
        if bars and not self._options.bars:
            self._events.remarks.append(
                "these look like bars, but each price is taken at its stamp; say what the stamps "
                "mark, as in --bars 1min --stamps open"
            )

    def _decimal_mark(self, plan: ColumnPlan) -> Any:
        """Return the decimal mark that the head shows, or None if it shows none."""
        for price in plan.prices:
            if mark := self._table.numbers(price.column).decimal:
                return mark
        marks = set().union(*map(decimal_marks, self._layout.body.text(ALL_ROWS).T))
        return self._layout.body.decimal or (marks.pop() if len(marks) == 1 else None)

    def _cell_errors(self, batch: Batch, column: int) -> CellError:
        """Return the function that makes the error for a cell in a column of a batch."""
        name = self._names[column]
        return lambda message, row: self._report.error(message, int(batch.lines[row]), name)

    def _count(self, event: Event, batch: Batch, rows: Flags) -> None:
        """Count an event for each row of a batch that the mask `rows` marks."""
        place = f"{self._report.name}, {self._report.lines_text([batch.lines[rows.argmax()]])}"
        self._events.add(event, np.count_nonzero(rows), place)

    def _ticks(self, batch: Batch, plan: ColumnPlan, registry: AssetRegistry) -> Ticks:
        """Return the ticks of a batch that have a time, a price and a wanted asset."""
        batch, times = self._timed(batch, plan)
        if self._options.stamps == "close":
            times = times - self._options.bar_length
        parts = []
        for price_column in plan.prices:
            prices = self._prices(batch, price_column.column)
            opens = None if price_column.opens is None else self._prices(batch, price_column.opens)
            usable = ~np.isnan(prices)
            if plan.ticker is None:
                assets = np.full(len(times), price_column.asset, np.int16)
            else:
                assets = self._assets(batch, plan.ticker, registry)
            if len(plan.prices) == 1 and not usable.all():  # in a wide table, gaps are the rule
                self._count(Event.NO_PRICE, batch, ~usable & (assets != UNWANTED))
            usable &= assets != UNWANTED
            ticks = Ticks(assets, times, prices, opens)
            parts.append(ticks if usable.all() else ticks[usable])
        return Ticks.joined(parts)

    def _timed(self, batch: Batch, plan: ColumnPlan) -> tuple[Batch, Integers]:
        """Return the rows of a batch that have an unambiguous time, and their instants."""
        naive: Flags | bool
        if bulk := self._stamps_in_bulk(batch):
            times, naive = bulk
        else:
            cells = _joined([_cells(batch.columns[index]) for index in self._stamp_columns])
            dated = look_like_dates(cells, self._format)
            if not dated.all():
                self._refuse_lost_prices(batch, cells, ~dated, plan)
                self._count(Event.NO_ROW, batch, ~dated)
                batch, cells = _only(batch, dated), cells[dated]
            if not len(cells):
                return batch, np.empty(0, np.int64)
            cell_error = self._cell_errors(batch, self._stamp_columns[0])
            stamps = parse_dates(
                cells, self._format, self._source, cell_error, self._report.serial_offset
            )
            offsets = np.nan_to_num(stamps.offsets).astype(np.int64) * MINUTE
            times, naive = stamps.wall.astype(np.int64) - offsets, np.isnan(stamps.offsets)
        zone = self._options.stamp_zone or self._source.timezone
        if not zone or not np.any(naive):
            return batch, times
        localised, ambiguous = clock.instants(times, zone)
        times, ambiguous = np.where(naive, localised, times), ambiguous & naive
        if not ambiguous.any():
            return batch, times
        self._count(Event.CLOCK_CHANGE, batch, ambiguous)
        return _only(batch, ~ambiguous), times[~ambiguous]

    def _stamps_in_bulk(self, batch: Batch) -> tuple[Integers, bool] | None:
        """Convert typed timestamps, whole epochs or ISO 8601 with Arrow, or else return None.

        The result is the times in microseconds, and whether they lack a zone.
        """
        column, *time = (batch.columns[index] for index in self._stamp_columns)
        if len(time) > 1 or any(part.null_count for part in (column, *time)):
            return None
        with contextlib.suppress(pa.ArrowException):
            if time:
                import pyarrow.compute as pc  # slow to load, and typed columns can do without

                column = pc.binary_join_element_wise(column.cast("str"), time[0].cast("str"), " ")
            if self._format in _EPOCH_UNITS:
                column = column.cast("int64").cast(pa.timestamp(_EPOCH_UNITS[self._format], "UTC"))
            elif _is_text(column) and self._format in DATE_ORDERS:
                try:
                    column = column.cast(pa.timestamp("ns"))
                except pa.ArrowInvalid:
                    column = column.cast(pa.timestamp("ns", "UTC"))
        if not pa.types.is_timestamp(column.type):
            return None
        counts, unit = arrow_view(column, np.int64), _NANOSECONDS[column.type.unit]
        if max(-int(counts.min()), int(counts.max())) * unit > 1000 * FURTHEST_MICROSECONDS:
            return None  # the general parser refuses it with its line
        if unit != 1000:
            counts = counts // 1000 if unit == 1 else counts * (unit // 1000)
        return counts, column.type.tz is None

    def _refuse_lost_prices(
        self, batch: Batch, stamps: Cells, undated: Flags, plan: ColumnPlan
    ) -> None:
        """Raise InputError if an undated row has a price. Footers, comments and headers may be skipped."""
        skipped = _only(batch, undated)
        for price_column in plan.prices:
            prices = _cells(skipped.columns[price_column.column]).tolist()
            for row, (stamp, price) in enumerate(zip(stamps[undated], prices, strict=True)):
                comment = stamp.startswith("#") and not is_missing(stamp)
                if is_number(price) and price != self._names[price_column.column] and not comment:
                    what = f"{stamp[:40]!r} is not like the other stamps" if stamp else "no stamp"
                    advice = "correct it, or set data.date_format or data.last_line"
                    raise self._cell_errors(skipped, self._stamp_columns[0])(
                        f"{what}; {advice}", row
                    )

    def _prices(self, batch: Batch, index: int) -> Vector:
        """Return a column of a batch as prices, with NaN where one is missing."""
        column, cell_error = batch.columns[index], self._cell_errors(batch, index)
        if not len(column):
            return np.empty(0)
        if not self._source.missing and (self._decimal == "." or not _is_text(column)):
            with contextlib.suppress(pa.ArrowException):
                # A float32 stands for the decimal number that it prints as.
                exact = column.cast("str") if column.type == pa.float32() else column
                exact = exact if exact.type == pa.float64() else exact.cast(pa.float64())
                prices = arrow_view(
                    exact.fill_null(np.nan) if exact.null_count else exact, np.float64
                )
                if not np.isinf(prices).any():
                    return prices
        cells = _cells(column)
        for mark in self._source.missing:
            cells = np.where(cells == mark, "", cells)
        numbers = parse_numbers(cells, self._decimal, lambda: None, cell_error)
        if numbers.percent_signs:
            raise cell_error("a price has no percent sign; give prices", 0)
        return numbers.values

    def _assets(self, batch: Batch, index: int, registry: AssetRegistry) -> NDArray[np.int16]:
        """Return the number of each row's asset, given the index of the column of tickers."""
        column = batch.columns[index]
        if not len(column):
            return np.empty(0, np.int16)
        if column.null_count:
            column = column.cast("str").fill_null("")
        coded = column.dictionary_encode()
        codes = arrow_view(coded.indices.cast(pa.int32()), np.int32)
        numbers = np.full(len(coded.dictionary), UNWANTED, np.int16)
        tickers = coded.dictionary.cast(pa.string()).to_pylist()
        # A stored dictionary may hold tickers that no row uses.
        for code in np.bincount(codes).nonzero()[0].tolist():
            if not (ticker := tickers[code].strip().strip('"')):
                row = int((codes == code).argmax())
                raise self._cell_errors(batch, index)("the ticker is missing; fill it in", row)
            numbers[code] = registry.number(ticker, is_ticker=True)
        return numbers.take(codes)


def _is_text(column: Any) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _cells(column: Any) -> Cells:
    """Return an Arrow column as stripped text."""
    return np.strings.strip(np.array(arrow_text(column), TEXT))


def _joined(parts: list[Cells]) -> Cells:
    """Join the columns of a timestamp: a date, or a year, a month and a day, and then any time."""
    cells, *rest = parts
    for index, part in enumerate(rest):
        is_month_or_day = len(rest) >= 2 and index < 2
        cells = cells + ("-" if is_month_or_day else " ") + part
    return np.strings.strip(cells)


def _only(batch: Batch, rows: Flags) -> Batch:
    """Return the rows of a batch that a mask marks."""
    return Batch(
        {index: column.filter(rows) for index, column in batch.columns.items()}, batch.lines[rows]
    )
