"""Reading a table of actual P&L, and of the VaR that was reported for it."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from volsim.core import files, limits
from volsim.core.errors import InputError, listing, suggestion
from volsim.data.formats import grids
from volsim.data.frames import IN_MEMORY, Frame, memory_table
from volsim.data.history import Dates, date_text
from volsim.data.source import DataSource
from volsim.data.table import DatedTable, read_table
from volsim.data.vocabulary import folded
from volsim.numerics.arrays import Vector

_BASEL_LEVEL = 0.99
# Headings are matched in lower case.
_PROFIT = re.compile(r"pnl|p ?[&/] ?l|p and l|(?<![a-z])p_?l(?![a-z])|profit|gain")
_LOSS = re.compile(r"loss")
_VAR = re.compile(r"(?<![a-z])var(?![a-z])|value.?at.?risk")
_OTHER_FIGURE = re.compile(
    r"(?<![a-z])(cum|[qwmy]td|nav(?![a-z]))|running|balance|limit|breach|exception|stress"
)
_VAR_HORIZON = re.compile(r"(\d+)[ _-]?(?:days?|d)(?![a-z])")
_NUMBER = re.compile(r"\d+(?:[.,_]\d+)?")
# The reader's advice names keys of a config's `data`, which do not apply to this file.
_DATA_ADVICE = re.compile(r"; [^;]*\bdata\.[a-z_]+.*")
_ADVICE = "; give one header row, dates such as 2024-12-31 and numbers such as -1234.5"


@dataclass(frozen=True)
class ReportedVar:
    """A column of the VaR that was reported."""

    column: str
    level: float
    values: Vector
    """The VaR that applies to each row's P&L, as a positive loss. It is NaN where there is none."""


@dataclass(frozen=True)
class ActualPnl:
    """A table of actual P&L, with its rows in the order of their dates."""

    name: str
    column: str
    holds_losses: bool
    """Whether the file's column gives a loss as a positive number."""
    dates: Dates
    profit: Vector
    """Each row's P&L, in which a loss is negative. It is NaN where the cell is empty."""
    reported: list[ReportedVar]
    var_lag: int
    warnings: list[str]


def read_pnl(pnl: files.PathLike | Frame, column: str | None = None, var_lag: int = 0) -> ActualPnl:
    """Read a file or a table in memory. Each VaR is for the P&L that is `var_lag` rows later."""
    if var_lag not in (0, 1):
        raise InputError(f"--var-lag is {var_lag}; give 0 for the same row, or 1 for the next")
    try:
        return _actual_pnl(_table(pnl), column, var_lag)
    except InputError as error:
        raise InputError(_DATA_ADVICE.sub(_ADVICE, str(error))) from None


def _table(pnl: files.PathLike | Frame) -> DatedTable:
    """Return the table with its rows sorted, and refuse it unless each has a date of its own."""
    if isinstance(pnl, str | os.PathLike):
        source = DataSource(path=files.input_name(pnl))
        contents = list(grids(source.path, files.read_bytes(pnl, limits.FILE_BYTES), source))
        if len(contents) != 1:
            raise InputError(f"{source.path}: it holds {len(contents)} tables; give the P&L in one")
    else:
        source, copy = DataSource(path=IN_MEMORY), memory_table(pnl)
        contents = [(copy.grid, copy.new_file_report())]
    ((grid, file_report),) = contents
    table = read_table(grid, source, file_report)
    if not table.dated:
        raise file_report.error("it has no dates; add a column with the date of each P&L")
    table = table.rows(table.dates.argsort(kind="stable"))
    if len(repeats := np.flatnonzero(table.dates[1:] == table.dates[:-1])):
        date = table.dates[repeats[0]]
        lines = file_report.lines_text(table.body.lines[table.dates == date])
        raise file_report.error(
            f"{date_text(date)} is on {lines}; give one row for each date, with the total P&L"
        )
    return table


def _actual_pnl(table: DatedTable, column: str | None, var_lag: int) -> ActualPnl:
    file_report = table.file_report
    headings = {i: name.casefold() for i, name in enumerate(table.names) if i not in table.keys}
    chosen = _named_column(table, headings, column) if column else _pnl_column(table, headings)
    heading = headings.pop(chosen)
    holds_losses = bool(_LOSS.search(heading)) and not _PROFIT.search(heading)
    profit = -_money(table, chosen) if holds_losses else _money(table, chosen)
    if (profit[~np.isnan(profit)] >= 0).all():
        file_report.warn(f"{table.names[chosen]} shows no loss on any date; check that it is P&L")
    reported: dict[float, ReportedVar] = {}
    for index in [i for i, text in headings.items() if _is_var(text)]:
        var = _reported_var(table, index, var_lag)
        if other := reported.get(var.level):
            raise file_report.error(
                f"{other.column} and {var.column} both give VaR at {100 * var.level:g}%; keep one"
            )
        reported[var.level] = var
        del headings[index]
    if var_lag and not reported:
        raise file_report.error("--var-lag is set, but no column is headed VaR; head one `VaR 99`")
    if unused := [table.names[i] for i in headings if table.holds_numbers(i)]:
        file_report.warn(f"these columns are not used: {listing(unused)}")
    return ActualPnl(
        file_report.name,
        table.names[chosen],
        holds_losses,
        table.dates,
        profit,
        [reported[level] for level in sorted(reported)],
        var_lag,
        [_DATA_ADVICE.sub(_ADVICE, warning) for warning in file_report.warnings],
    )


def _is_var(heading: str) -> bool:
    return bool(_VAR.search(heading)) and not _OTHER_FIGURE.search(heading)


def _named_column(table: DatedTable, headings: Mapping[int, str], column: str) -> int:
    for index in headings:
        if folded(table.names[index]) == folded(column):
            return index
    advice = suggestion(column, [table.names[index] for index in headings])
    raise table.file_report.error(f"there is no column {column}; {advice}")


def _pnl_column(table: DatedTable, headings: Mapping[int, str]) -> int:
    """Return the one column that is headed as P&L, or else the only one that could be."""
    possible = {
        index: text
        for index, text in headings.items()
        if not _VAR.search(text) and not _OTHER_FIGURE.search(text)
    }
    named = [i for i, text in possible.items() if _PROFIT.search(text) or _LOSS.search(text)]
    candidates = named or [index for index in possible if table.holds_numbers(index)]
    if not candidates:
        raise table.file_report.error(
            "no column holds each date's own P&L; head one `pnl`, or name it with --pnl-column"
        )
    if len(candidates) > 1:
        names = listing(table.names[index] for index in candidates)
        raise table.file_report.error(f"the P&L may be any of {names}; choose with --pnl-column")
    return candidates[0]


def _money(table: DatedTable, column: int) -> Vector:
    numbers, name = table.numbers(column), table.names[column]
    if numbers.percent_signs:
        raise table.file_report.error("it holds percentages; give amounts of money", column=name)
    if np.isnan(numbers.values).all():
        raise table.file_report.error("it holds no numbers; fill it, or remove it", column=name)
    return numbers.values


def _reported_var(table: DatedTable, column: int, lag: int) -> ReportedVar:
    """Read a column of VaR, whichever sign it gives to a loss."""
    name, values = table.names[column], _money(table, column)
    positive, negative = values > 0, values < 0
    if positive.any() and negative.any():
        line = int(table.body.lines[min(positive, negative, key=np.count_nonzero)][0])
        raise table.file_report.error(
            "this VaR has the opposite sign to the others; give them all one sign", line, name
        )
    lagged = np.append(np.full(lag, np.nan), abs(values))[: len(values)]
    return ReportedVar(name, _level(table, name), lagged)


def _level(table: DatedTable, name: str) -> float:
    """Return the confidence level in the heading of a column of VaR."""
    if any(int(days) != 1 for days in _VAR_HORIZON.findall(name.casefold())):
        raise table.file_report.error(
            "a VaR over several days does not bound one row's P&L; give the one-day VaR",
            column=name,
        )
    numbers = _NUMBER.findall(_VAR_HORIZON.sub(" ", name.casefold()))
    if not numbers:
        table.file_report.warn(
            f"the column {name} names no confidence level, and is taken to be at 99%; head it "
            "`VaR 99` or `VaR 97.5` to settle that"
        )
        return _BASEL_LEVEL
    # The same digits make up 97.5, 0.975 and 975.
    digits = re.sub(r"^0[.,_]|[.,_]", "", numbers[0])
    if len(numbers) > 1 or not re.match(r"9\d|9$" if numbers[0][0] == "0" else r"9\d", digits):
        raise table.file_report.error(
            "the heading gives no confidence level of 90% or more; write it as `VaR 99`",
            column=name,
        )
    return float(f"0.{digits}")
