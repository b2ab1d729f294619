"""The series that a table offers: its columns, its tickers, or the close of its price bars."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from volsim.core.errors import InputError, listing, suggestion
from volsim.data import vocabulary
from volsim.data.history import distinct
from volsim.data.table import DatedTable
from volsim.data.vocabulary import folded, word
from volsim.numerics.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class CandidateSeries:
    name: str
    table: DatedTable
    column: int
    by_default: bool
    """It is used even when `data.columns` does not ask for it."""
    rows: Integers | None = None
    doubt: InputError | None = None
    """Why it cannot be used by default."""

    def fields(self) -> dict[int, str]:
        """The names of the columns under its ticker, or else of all the table's."""
        table = self.table
        return {
            at: name
            for at, name in enumerate(table.names)
            if not table.tickers or table.tickers[at] == table.tickers[self.column]
        }


def offers(table: DatedTable, several_files: bool) -> Iterator[CandidateSeries]:
    columns = [index for index in range(len(table.names)) if index not in table.keys]
    ticker_column = _ticker_column(table, columns)
    if ticker_column is not None:
        yield from _long(table, ticker_column, [i for i in columns if i != ticker_column])
    elif table.tickers:
        for ticker in dict.fromkeys(table.tickers[index] for index in columns):
            own = [index for index in columns if table.tickers[index] == ticker]
            yield CandidateSeries(ticker, table, _value_column(table, own), by_default=True)
        yield from (CandidateSeries(table.names[index], table, index, False) for index in columns)
    else:
        yield from _wide(table, columns, several_files)


def _wide(table: DatedTable, columns: list[int], several_files: bool) -> Iterator[CandidateSeries]:
    numeric = [index for index in columns if table.holds_numbers(index)]
    named, stem = [table.names[index] for index in numeric], table.findings.stem
    close = (
        _close(table, numeric)
        if table.source.value_column is None
        else _value_column(table, columns)
    )
    if several_files and len(numeric) == 1 and vocabulary.is_generic(named[0]):
        close = numeric[0]
    doubt = None
    if close is None and not table.source.columns:
        close, doubt = _unlabelled_bars(table, numeric)
        idle = [table.names[i] for i in columns if i not in numeric]
        if idle := [name for name in idle if not name.startswith("column ")]:
            table.findings.warn(f"skipped what holds no numbers: {listing(idle)}")
    if close is not None:
        table.findings.understood["value_column"] = table.names[close]
        yield CandidateSeries(stem, table, close, by_default=True)
    for index in columns:
        yield CandidateSeries(
            table.names[index], table, index, close is None and index in numeric, doubt=doubt
        )


def _close(table: DatedTable, numeric: list[int]) -> int | None:
    """The column that stands for a file of price bars, if the names show it to be one."""
    words = {word(table.names[index]): index for index in reversed(numeric)}
    ranges = len(words.keys() & vocabulary.RANGES)
    if ranges >= 2 or (len(words) > 1 and words.keys() <= vocabulary.PRICE_FIELDS):
        return _best_named(words, vocabulary.CLOSES)
    return None


def _best_named(words: dict[str, int], ranks: tuple[frozenset[str], ...]) -> int | None:
    return next(
        (min(words[w] for w in found) for names in ranks if (found := words.keys() & names)), None
    )


def _unlabelled_bars(table: DatedTable, numeric: list[int]) -> tuple[int | None, InputError | None]:
    """Price bars must not pass for four factors just because their names are unknown."""
    advice = "set data.columns to the column of closes"
    doubt = table.findings.error(f"these look like one ticker's price bars; {advice}")
    if len({word(table.names[index]) for index in numeric} & vocabulary.RANGES) >= 2:
        return None, doubt
    if not 4 <= len(numeric) <= 12:
        return None, None
    rows = np.arange(min(len(table.dates), 300))
    try:
        values = np.array([table.numbers(index, rows).values for index in numeric[:4]])
    except InputError:
        return None, None
    if table.findings.understood.get("header_line") == "0" and _are_bars(*values):
        return numeric[3], None
    in_some_order = any(_are_bars(*order) for order in itertools.permutations(values))
    return None, doubt if in_some_order else None


def _are_bars(first: Floats, high: Floats, low: Floats, last: Floats) -> bool:
    inside = (high >= np.maximum(first, last)) & (low <= np.minimum(first, last))
    if len(inside) < 10 or inside.mean() < 0.9 or not 0.2 < (last > first).mean() < 0.8:
        return False
    return bool(np.nanmedian(high - low) < 10 * np.nanmean(abs(np.diff(last))))


def _ticker_column(table: DatedTable, columns: list[int]) -> int | None:
    if table.source.ticker_column:
        return _column_called(table, table.source.ticker_column, columns)
    named = [i for i in columns if word(table.names[i]) in vocabulary.TICKER_NAMES]
    named = [i for i in named if not table.holds_numbers(i) or _few_distinct(table, i)]
    if named:
        return max(named, key=lambda index: len(set(table.sample(index))))
    if not table.dated:
        return None
    repeats = len(distinct(table.dates)) < 0.9 * len(table.dates)
    texts = [
        i
        for i in columns
        if repeats and not table.holds_numbers(i) and len(set(table.sample(i))) > 1
    ]
    if len(texts) > 1:
        choices = listing(table.names[index] for index in texts)
        raise table.findings.error(f"the dates repeat; set data.ticker_column to one of {choices}")
    return texts[0] if texts else None


def _few_distinct(table: DatedTable, column: int) -> bool:
    """Numeric tickers, such as 0700, each fill many rows."""
    cells = table.body.column_text(column).tolist()
    return 20 * len(set(cells)) < len(cells)


def _long(table: DatedTable, ticker_column: int, columns: list[int]) -> Iterator[CandidateSeries]:
    value = _value_column(table, columns)
    names = table.names
    table.findings.understood |= {
        "ticker_column": names[ticker_column],
        "value_column": names[value],
    }
    cells = table.body.column_text(ticker_column).tolist()
    spellings = {cell: folded(cell) for cell in dict.fromkeys(cells)}
    if "" in spellings:
        line = int(table.body.lines[cells.index("")])
        raise table.findings.error("the ticker is missing; fill it in", line, names[ticker_column])
    tickers = {key: cell for cell, key in reversed(spellings.items())}
    numbers = {key: number for number, key in enumerate(dict.fromkeys(spellings.values()))}
    index = np.array([numbers[spellings[cell]] for cell in cells], int)
    groups = np.split(index.argsort(kind="stable"), np.bincount(index).cumsum()[:-1])
    for key, rows in zip(numbers, groups, strict=False):
        yield CandidateSeries(tickers[key], table, value, by_default=True, rows=rows)
    if len(numbers) == 1:
        yield from (CandidateSeries(names[column], table, column, False) for column in columns)


def _value_column(table: DatedTable, columns: list[int]) -> int:
    if table.source.value_column:
        return _column_called(table, table.source.value_column, columns)
    numeric = [index for index in columns if table.holds_numbers(index)]
    words = {word(table.names[index]): index for index in reversed(numeric)}
    best = (
        numeric[0]
        if len(numeric) == 1
        else _best_named(words, (*vocabulary.CLOSES, vocabulary.VALUE_NAMES))
    )
    if best is None:
        choices = listing(table.names[index] for index in numeric or columns)
        raise table.findings.error(f"set data.value_column to the column of values: {choices}")
    return best


def _column_called(table: DatedTable, name: str, columns: list[int]) -> int:
    for index in columns:
        if folded(table.names[index]) == folded(name):
            return index
    advice = suggestion(name, (table.names[index] for index in columns))
    raise table.findings.error(f"there is no column {name}; {advice}")
