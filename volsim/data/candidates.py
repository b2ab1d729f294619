"""The candidate series in a table: its columns, its tickers, or the close of its price bars."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volsim.core.errors import InputError, listing, suggestion
from volsim.data import vocabulary
from volsim.data.history import unique_dates
from volsim.data.table import DatedTable
from volsim.data.vocabulary import folded, word
from volsim.numerics.arrays import Floats, Integers

_BAR_SAMPLE = 300  # the rows by which to judge whether four columns are price bars


@dataclass(frozen=True, eq=False)
class CandidateSeries:
    """A column, or one ticker's rows of a column, that could be read as a series."""

    name: str
    table: DatedTable
    column: int
    by_default: bool
    """Whether it is used when `data.columns` is not set."""
    rows: Integers | None = None
    """The ticker's rows in a long table, or None for all rows."""
    ambiguity: InputError | None = None
    """The error to raise if it is used without being asked for, because it may be part of a bar."""

    def fields(self) -> dict[int, str]:
        """Return the names of the columns under its ticker, or else of all columns, by index."""
        table = self.table
        return {
            index: name
            for index, name in enumerate(table.names)
            if not table.tickers or table.tickers[index] == table.tickers[self.column]
        }

    @property
    def in_price_bars(self) -> bool:
        """Whether at least two of an open, a high and a low stand beside it."""
        return len(set(map(word, self.fields().values())) & vocabulary.RANGES) >= 2


def find_candidates(table: DatedTable, several_files: bool) -> Iterator[CandidateSeries]:
    """Yield the candidate series of a table. `several_files` says that other tables are read too."""
    columns = [index for index in range(len(table.names)) if index not in table.keys]
    ticker_column = _ticker_column(table, columns)
    if ticker_column is not None:
        yield from _long(table, ticker_column, [i for i in columns if i != ticker_column])
    elif table.tickers:
        for ticker in dict.fromkeys(table.tickers[index] for index in columns):
            ticker_columns = [index for index in columns if table.tickers[index] == ticker]
            yield CandidateSeries(
                ticker, table, _value_column(table, ticker_columns), by_default=True
            )
        yield from (CandidateSeries(table.names[index], table, index, False) for index in columns)
    else:
        yield from _wide(table, columns, several_files)


def _wide(table: DatedTable, columns: list[int], several_files: bool) -> Iterator[CandidateSeries]:
    """Yield the candidates of a table with a column for each series, or for each field of a bar."""
    numeric = [index for index in columns if table.holds_numbers(index)]
    numeric_names, stem = [table.names[index] for index in numeric], table.file_report.stem
    configured = table.source.value_column is not None
    close = _value_column(table, columns) if configured else _close(table, numeric)
    if several_files and len(numeric) == 1 and vocabulary.is_generic(numeric_names[0]):
        close = numeric[0]
    ambiguity = None
    if close is None and not table.source.columns:
        close, ambiguity = _unlabelled_bars(table, numeric)
        skipped = [table.names[i] for i in columns if i not in numeric]
        if skipped := [name for name in skipped if not name.startswith("column ")]:
            table.file_report.warn(f"skipped what holds no numbers: {listing(skipped)}")
    if close is not None:
        table.file_report.inferred["value_column"] = table.names[close]
        yield CandidateSeries(stem, table, close, by_default=True)
    for index in columns:
        yield CandidateSeries(
            table.names[index],
            table,
            index,
            close is None and index in numeric,
            ambiguity=ambiguity,
        )


def _close(table: DatedTable, numeric: list[int]) -> int | None:
    """Return the column of closes, if the names show the table to hold price bars."""
    if list(map(word, table.names[: len(vocabulary.SHILLER_NAMES)])) == vocabulary.SHILLER_NAMES:
        table.file_report.warn(
            "Shiller's prices are monthly averages, which vary less than month-end closes"
        )
        return vocabulary.SHILLER_NAMES.index("p")
    words = {word(table.names[index]): index for index in reversed(numeric)}
    ranges = len(words.keys() & vocabulary.RANGES)
    if ranges >= 2 or (len(words) > 1 and words.keys() <= vocabulary.PRICE_FIELDS):
        return _best_named(words, vocabulary.CLOSES)
    return None


def _best_named(words: dict[str, int], ranks: tuple[frozenset[str], ...]) -> int | None:
    """Return the first column whose name is in the earliest set of `ranks` that matches any."""
    for names in ranks:
        if matches := words.keys() & names:
            return min(words[name] for name in matches)
    return None


def _unlabelled_bars(table: DatedTable, numeric: list[int]) -> tuple[int | None, InputError | None]:
    """Look for price bars by their values, so that they do not pass for four factors.

    The result is the column of closes if that is certain, and the error to raise if the columns
    seem to be bars but the close is not known.
    """
    advice = "set data.columns to the column of closes"
    ambiguity = table.file_report.error(f"these look like one ticker's price bars; {advice}")
    if len({word(table.names[index]) for index in numeric} & vocabulary.RANGES) >= 2:
        return None, ambiguity
    if not 4 <= len(numeric) <= 12:
        return None, None
    rows = np.arange(min(len(table.dates), _BAR_SAMPLE))
    try:
        values = np.array([table.numbers(index, rows).values for index in numeric[:4]])
    except InputError:
        return None, None
    if table.file_report.inferred.get("header_line") == "0" and _are_bars(*values):
        return numeric[3], None
    in_some_order = any(_are_bars(*order) for order in itertools.permutations(values))
    return None, ambiguity if in_some_order else None


def _are_bars(opens: Floats, highs: Floats, lows: Floats, closes: Floats) -> bool:
    """Tell whether four columns behave like an open, a high, a low and a close."""
    inside = (highs >= np.maximum(opens, closes)) & (lows <= np.minimum(opens, closes))
    if len(inside) < 10 or inside.mean() < 0.9 or not 0.2 < (closes > opens).mean() < 0.8:
        return False
    return bool(np.nanmedian(highs - lows) < 10 * np.nanmean(abs(np.diff(closes))))


def _ticker_column(table: DatedTable, columns: list[int]) -> int | None:
    """Return the column of tickers if the table is a long one, or else None."""
    if table.source.ticker_column:
        return _column_called(table, table.source.ticker_column, columns)
    named = [i for i in columns if word(table.names[i]) in vocabulary.TICKER_NAMES]
    named = [i for i in named if not table.holds_numbers(i) or _few_distinct(table, i)]
    if named:
        return max(named, key=lambda index: len(set(table.sample(index))))
    if not table.dated:
        return None
    repeats = len(unique_dates(table.dates)) < 0.9 * len(table.dates)
    texts = [
        i
        for i in columns
        if repeats and not table.holds_numbers(i) and len(set(table.sample(i))) > 1
    ]
    if len(texts) > 1:
        choices = listing(table.names[index] for index in texts)
        raise table.file_report.error(
            f"the dates repeat; set data.ticker_column to one of {choices}"
        )
    return texts[0] if texts else None


def _few_distinct(table: DatedTable, column: int) -> bool:
    """Tell whether a column's values each fill many rows, as numeric tickers such as 0700 do."""
    cells = table.body.column_text(column).tolist()
    return 20 * len(set(cells)) < len(cells)


def _long(table: DatedTable, ticker_column: int, columns: list[int]) -> Iterator[CandidateSeries]:
    """Yield a candidate for each ticker of a long table, and for each column if there is one ticker."""
    value = _value_column(table, columns)
    names = table.names
    table.file_report.inferred |= {
        "ticker_column": names[ticker_column],
        "value_column": names[value],
    }
    cells = table.body.column_text(ticker_column).tolist()
    spellings = {cell: folded(cell) for cell in dict.fromkeys(cells)}
    if "" in spellings:
        line = int(table.body.lines[cells.index("")])
        raise table.file_report.error(
            "the ticker is missing; fill it in", line, names[ticker_column]
        )
    tickers = {key: cell for cell, key in reversed(spellings.items())}
    ticker_numbers = {key: number for number, key in enumerate(dict.fromkeys(spellings.values()))}
    index = np.array([ticker_numbers[spellings[cell]] for cell in cells], int)
    groups = np.split(index.argsort(kind="stable"), np.bincount(index).cumsum()[:-1])
    for key, rows in zip(ticker_numbers, groups, strict=False):
        yield CandidateSeries(tickers[key], table, value, by_default=True, rows=rows)
    if len(ticker_numbers) == 1:
        yield from (CandidateSeries(names[column], table, column, False) for column in columns)


def _value_column(table: DatedTable, columns: list[int]) -> int:
    """Return which of these columns holds the values: the configured, the only or the best named."""
    if table.source.value_column:
        return _column_called(table, table.source.value_column, columns)
    numeric = [index for index in columns if table.holds_numbers(index)]
    words = {word(table.names[index]): index for index in reversed(numeric)}
    if len(numeric) == 1:
        return numeric[0]
    best = _best_named(words, (*vocabulary.CLOSES, vocabulary.VALUE_NAMES))
    if best is None:
        choices = listing(table.names[index] for index in numeric or columns)
        raise table.file_report.error(f"set data.value_column to the column of values: {choices}")
    return best


def _column_called(table: DatedTable, name: str, columns: list[int]) -> int:
    """Return which of these columns has a name, whatever its case and spacing."""
    for index in columns:
        if folded(table.names[index]) == folded(name):
            return index
    advice = suggestion(name, (table.names[index] for index in columns))
    raise table.file_report.error(f"there is no column {name}; {advice}")
