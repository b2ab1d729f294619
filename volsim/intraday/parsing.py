"""From a table's rows to ticks: in bulk by Arrow, or by the usual reader where Arrow cannot."""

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
from volsim.data.dates import look_like_dates, parse_dates
from volsim.data.grid import ALL_ROWS, TEXT, Cells
from volsim.data.layout import find_layout
from volsim.data.numbers import Complaint, is_missing, is_number, parse_numbers, shown_marks
from volsim.data.source import DATE_ORDERS, DataSource
from volsim.data.table import read_table
from volsim.data.typed import arrow_text, arrow_view
from volsim.intraday import clock
from volsim.intraday.batches import Batch, Rows
from volsim.intraday.events import Event, EventCounts
from volsim.intraday.options import DAY, MINUTE, RealizedOptions
from volsim.intraday.plan import Plan, make_plan, stamp_columns
from volsim.intraday.ticks import UNWANTED, Register, Ticks
from volsim.numerics.arrays import Flags, Integers, Vector

_EPOCH_UNITS = {"epoch_s": "s", "epoch_ms": "ms", "epoch_us": "us", "epoch_ns": "ns"}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_FURTHEST = 10**16  # microseconds from 1970, some three centuries
_PROBES = 200


class DailyDataError(InputError):
    """The file has one row a day."""


class Parser:
    def __init__(
        self, rows: Rows, source: DataSource, recipe: RealizedOptions, tally: EventCounts
    ) -> None:
        self._rows, self._source, self._recipe, self._tally = rows, source, recipe, tally
        self._findings = rows.findings
        self._layout = find_layout(rows.head, source, replace(rows.findings, warnings=[]))
        if self._layout.date_column is None:
            raise self._findings.error("no stamps were found; set data.date_column and date_format")
        self._names, self._stamps = self._layout.header.names, stamp_columns(self._layout)
        self._head = Batch({}, self._layout.body.lines)
        self._head_stamps = _joined([self._layout.body.column_text(at) for at in self._stamps])
        self._format = self._layout.date_format or self._date_order()
        whole = {"start": None, "end": None, "date_format": self._format}
        self._table = read_table(rows.head, source.model_copy(update=whole), rows.findings)
        self._decimal = source.decimal
        self._check_head()

    def ticks(self, register: Register, several_files: bool) -> Iterator[Ticks]:
        plan = make_plan(self._table, self._stamps, self._recipe, register, several_files)
        self._tally.remarks += [w for w in self._findings.warnings if "holds no numbers" not in w]
        if not plan.prices:
            return
        self._decimal = self._decimal or self._decimal_mark(plan)
        wanted = sorted({*self._stamps, *plan.columns})
        for batch in self._rows.batches(self._layout, wanted, plan.ticker):
            if len(ticks := self._ticks(batch, plan, register)):
                yield ticks

    def _date_order(self) -> str:
        """Day or month first. The head may span only a day, so the whole file has its say."""
        if re.match(r"\d{4}\D", self._head_stamps[0]):
            return "ymd"
        cells, lines = [self._head_stamps], [self._head.lines]
        for batch in self._rows.batches(self._layout, self._stamps, None):
            chosen = np.linspace(0, len(batch.lines) - 1, _PROBES).astype(int)
            own = _joined([_cells(batch.columns[at].take(chosen)) for at in self._stamps])
            dated = look_like_dates(own, None)
            cells.append(own[dated])
            lines.append(batch.lines[chosen][dated])
        all_lines, rows = np.unique(np.concatenate(lines), return_index=True)
        complain = self._complaint(Batch({}, all_lines), self._stamps[0])
        return parse_dates(np.concatenate(cells)[rows], None, self._source, complain).format

    def _check_head(self) -> None:
        complain = self._complaint(self._head, self._stamps[0])
        stamps = parse_dates(self._head_stamps, self._format, self._source, complain)
        walls, dates = stamps.wall.astype(np.int64), self._table.dates.astype(np.int64)
        apart = set(self._stamps) <= self._table.keys and np.ptp(walls) > 0
        if not (walls % DAY).any() or (apart and not (dates % DAY).any()):
            raise DailyDataError(
                f"{self._findings.name} is daily; do not mix it with intraday files"
            )
        if np.nan_to_num(stamps.offsets).any() and not self._source.timezone:
            advice = "name the market's zone, as in --timezone America/New_York"
            raise complain(f"{self._head_stamps[0]} is not in UTC; {advice}", 0)
        words = [vocabulary.word(name) for name in self._names]
        naive = np.isnan(stamps.offsets).any() and not self._recipe.stamp_zone
        local = self._source.timezone not in (None, "UTC")
        if naive and local and re.search("utc|gmt", words[self._stamps[0]]):
            raise complain(
                "the column's name says UTC but its stamps do not; pass --stamp-zone UTC", 0
            )
        bars = len(set(words) & vocabulary.RANGES) > 1 or "open" in words[self._stamps[0]]
        if bars and not self._recipe.bars:
            self._tally.remarks.append(
                "these look like bars, but each price is taken at its stamp; say what the stamps "
                "mark, as in --bars 1min --stamps open"
            )

    def _decimal_mark(self, plan: Plan) -> Any:
        for price in plan.prices:
            if mark := self._table.numbers(price.column).decimal:
                return mark
        marks = set().union(*map(shown_marks, self._layout.body.text(ALL_ROWS).T))
        return self._layout.body.decimal or (marks.pop() if len(marks) == 1 else None)

    def _complaint(self, batch: Batch, column: int) -> Complaint:
        name = self._names[column]
        return lambda message, row: self._findings.error(message, int(batch.lines[row]), name)

    def _count(self, event: Event, batch: Batch, rows: Flags) -> None:
        place = f"{self._findings.name}, {self._findings.lines_text([batch.lines[rows.argmax()]])}"
        self._tally.add(event, np.count_nonzero(rows), place)

    def _ticks(self, batch: Batch, plan: Plan, register: Register) -> Ticks:
        batch, times = self._timed(batch, plan)
        if self._recipe.stamps == "close":
            times = times - self._recipe.bar_length
        parts = []
        for own in plan.prices:
            prices = self._prices(batch, own.column)
            opens = None if own.opens is None else self._prices(batch, own.opens)
            kept = ~np.isnan(prices)
            if plan.ticker is None:
                assets = np.full(len(times), own.asset, np.int16)
            else:
                assets = self._assets(batch, plan.ticker, register)
            if len(plan.prices) == 1 and not kept.all():  # in a wide table, gaps are the rule
                self._count(Event.NO_PRICE, batch, ~kept & (assets != UNWANTED))
            kept &= assets != UNWANTED
            ticks = Ticks(assets, times, prices, opens)
            parts.append(ticks if kept.all() else ticks[kept])
        return Ticks.joined(parts)

    def _timed(self, batch: Batch, plan: Plan) -> tuple[Batch, Integers]:
        """The rows that have a place in time, and their instants."""
        naive: Flags | bool
        if bulk := self._stamps_in_bulk(batch):
            times, naive = bulk
        else:
            cells = _joined([_cells(batch.columns[at]) for at in self._stamps])
            dated = look_like_dates(cells, self._format)
            if not dated.all():
                self._refuse_lost_prices(batch, cells, ~dated, plan)
                self._count(Event.NO_ROW, batch, ~dated)
                batch, cells = _only(batch, dated), cells[dated]
            if not len(cells):
                return batch, np.empty(0, np.int64)
            complain = self._complaint(batch, self._stamps[0])
            stamps = parse_dates(cells, self._format, self._source, complain)
            offsets = np.nan_to_num(stamps.offsets).astype(np.int64) * MINUTE
            times, naive = stamps.wall.astype(np.int64) - offsets, np.isnan(stamps.offsets)
        zone = self._recipe.stamp_zone or self._source.timezone
        if not zone or not np.any(naive):
            return batch, times
        placed, doubtful = clock.instants(times, zone)
        times, doubtful = np.where(naive, placed, times), doubtful & naive
        if not doubtful.any():
            return batch, times
        self._count(Event.CLOCK_CHANGE, batch, doubtful)
        return _only(batch, ~doubtful), times[~doubtful]

    def _stamps_in_bulk(self, batch: Batch) -> tuple[Integers, bool] | None:
        """Typed stamps, whole epochs and ISO 8601, and whether they lack a zone."""
        column, *time = (batch.columns[at] for at in self._stamps)
        if len(time) > 1 or any(own.null_count for own in (column, *time)):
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
        if max(-int(counts.min()), int(counts.max())) * unit > 1000 * _FURTHEST:
            return None  # for the usual reader to refuse
        if unit != 1000:
            counts = counts // 1000 if unit == 1 else counts * (unit // 1000)
        return counts, column.type.tz is None

    def _refuse_lost_prices(self, batch: Batch, stamps: Cells, undated: Flags, plan: Plan) -> None:
        """Footers, comments and repeated headers may be skipped, but not a price."""
        rest = _only(batch, undated)
        for own in plan.prices:
            prices = _cells(rest.columns[own.column]).tolist()
            for row, (stamp, price) in enumerate(zip(stamps[undated], prices, strict=True)):
                comment = stamp.startswith("#") and not is_missing(stamp)
                if is_number(price) and price != self._names[own.column] and not comment:
                    what = f"{stamp[:40]!r} is not like the other stamps" if stamp else "no stamp"
                    advice = "correct it, or set data.date_format or data.last_line"
                    raise self._complaint(rest, self._stamps[0])(f"{what}; {advice}", row)

    def _prices(self, batch: Batch, at: int) -> Vector:
        column, complain = batch.columns[at], self._complaint(batch, at)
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
        numbers = parse_numbers(cells, self._decimal, lambda: None, complain)
        if numbers.percent_signs:
            raise complain("a price has no percent sign; give prices", 0)
        return numbers.values

    def _assets(self, batch: Batch, at: int, register: Register) -> NDArray[np.int16]:
        column = batch.columns[at]
        if not len(column):
            return np.empty(0, np.int16)
        coded = (
            column.cast("str").fill_null("") if column.null_count else column
        ).dictionary_encode()
        codes = arrow_view(coded.indices.cast(pa.int32()), np.int32)
        numbers = np.full(len(coded.dictionary), UNWANTED, np.int16)
        tickers = coded.dictionary.cast(pa.string()).to_pylist()
        # A stored dictionary may hold tickers that no row uses.
        for code in np.bincount(codes).nonzero()[0].tolist():
            if not (ticker := tickers[code].strip().strip('"')):
                row = int((codes == code).argmax())
                raise self._complaint(batch, at)("the ticker is missing; fill it in", row)
            numbers[code] = register.number(ticker, is_ticker=True)
        return numbers.take(codes)


def _is_text(column: Any) -> bool:
    kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def _cells(column: Any) -> Cells:
    return np.strings.strip(np.array(arrow_text(column), TEXT))


def _joined(parts: list[Cells]) -> Cells:
    """A date with its time, or a year, a month and a day with theirs."""
    cells, *rest = parts
    for at, part in enumerate(rest):
        cells = cells + ("-" if at < 2 <= len(rest) else " ") + part
    return np.strings.strip(cells)


def _only(batch: Batch, rows: Flags) -> Batch:
    return Batch(
        {at: column.filter(rows) for at, column in batch.columns.items()}, batch.lines[rows]
    )
