"""The filled cells of one sheet, and the grid that they make."""

import datetime
import math
from array import array
from decimal import Decimal

import numpy as np

from volsim.data.grid import TEXT, CellGrid, Cells, FileReport, TypedNumbers, check_extent
from volsim.data.workbooks.styles import NumberKind
from volsim.numerics.arrays import Integers, Vector

EPOCH_1900 = datetime.date(1899, 12, 30)
"""Day 0 of the usual date system, as it is counted from March 1900 on."""
EPOCH_1904 = datetime.date(1904, 1, 1)
ERROR_VALUES = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
    0x2B: "#GETTING_DATA",
}
"""The error values by their codes in the binary formats."""
OTHER_ERROR = "#ERROR!"

_DAY_MS = 86_400_000
_LAST_SERIAL = 2_958_465  # 9999-12-31
_FALSE_LEAP_DAY = 60  # Excel counts a 29 February 1900
_WIDEST_GAP = 26  # more empty columns in a row than this are closed up
_SMALL_GRID = 5_000_000  # cells; a larger grid must have the share of filled cells below
_LEAST_FILLED = 0.01


class Sheet:
    """A sheet's filled cells, which a reader adds by their rows and columns, counted from 0."""

    def __init__(self, name: str, hidden: bool, epoch: datetime.date) -> None:
        self.name = name
        self.hidden = hidden
        self.epoch = epoch
        self.uncalculated = 0
        """The number of formulas that have, or may have, no stored value."""
        self._rows, self._columns = array("q"), array("q")
        self._values, self._kinds = array("d"), array("b")
        self._texts: list[str] = []
        """The text of each cell whose value is NaN, in order."""

    def add_number(self, row: int, column: int, value: float, kind: NumberKind) -> None:
        """Add a cell that stores a number."""
        if not math.isfinite(value):
            self._texts.append(str(value))
            value, kind = math.nan, NumberKind.PLAIN
        self._rows.append(row)
        self._columns.append(column)
        self._values.append(value)
        self._kinds.append(kind)

    def add_text(self, row: int, column: int, text: str) -> None:
        """Add a cell that holds text or an error value, unless it is blank."""
        if text and not text.isspace():
            self.add_number(row, column, math.nan, NumberKind.PLAIN)
            self._texts[-1] = text

    def add_uncalculated(self, row: int, column: int, formula: str) -> None:
        """Add a formula with no stored value as its text, so that it cannot pass for a gap."""
        self.uncalculated += 1
        self.add_text(row, column, "=" + (formula.removeprefix("=") or "..."))

    def height(self) -> int:
        """Return the number of rows that hold anything."""
        return len(np.unique(self._rows))

    def grid(self, file_report: FileReport) -> CellGrid:
        """Return the grid of a sheet that is not empty. It has no room for the empty rows."""
        lines, rows = np.unique(self._rows, return_inverse=True)
        columns = _closed_up(np.asarray(self._columns))
        shape = (len(lines), int(columns.max()) + 1)
        check_extent(file_report, *shape)
        if math.prod(shape) > max(_SMALL_GRID, len(rows) / _LEAST_FILLED):
            raise file_report.error(
                f"the cells of sheet {self.name} are too scattered for a table; copy the table to "
                "a sheet of its own"
            )
        texts, values = self._contents()
        cells, numbers = np.empty(shape, TEXT), np.full(shape, np.nan)
        cells[rows, columns], numbers[rows, columns] = texts, values
        typed = TypedNumbers(numbers, (_float_text,) * shape[1])
        return CellGrid.of(cells, lines + 1, np.full(shape[0], shape[1]), ".", typed)

    def _contents(self) -> tuple[Cells, Vector]:
        """Return each cell's text and its number, with dates as text and percentages as shown."""
        values, kinds = np.array(self._values), np.asarray(self._kinds)
        texts = np.empty(len(values), TEXT)
        texts[np.isnan(values)] = self._texts

        percent = kinds == NumberKind.PERCENT
        # Moving the decimal point gives 5.15 for 0.0515, where a product gives 5.1499999999999995.
        values[percent] = [float(Decimal(repr(x)).scaleb(2)) for x in values[percent].tolist()]
        texts[percent] = "%"

        in_range = abs(values) <= _LAST_SERIAL
        dates = in_range & (kinds == NumberKind.DATE)
        texts[dates] = _date_text(values[dates], self.epoch)
        durations = in_range & (kinds == NumberKind.DURATION)
        texts[durations] = [
            str(datetime.timedelta(milliseconds=round(days * _DAY_MS)))
            for days in values[durations].tolist()
        ]
        values[dates | durations] = np.nan
        return texts, values


def _closed_up(columns: Integers) -> Integers:
    """Renumber columns so that a stray cell far to the right adds only a few empty ones."""
    filled, index = np.unique(columns, return_inverse=True)
    steps = np.minimum(np.diff(filled, prepend=0), _WIDEST_GAP + 1)
    return np.asarray(steps.cumsum()[index])


def _date_text(serials: Vector, epoch: datetime.date) -> Cells:
    """Write serial dates in ISO format, to the millisecond. One below 1 is a time of day."""
    if epoch == EPOCH_1900:
        serials = serials + ((serials >= 1) & (serials < _FALSE_LEAP_DAY))
    milliseconds = np.round(serials * _DAY_MS).astype(np.int64)
    moments = np.datetime64(epoch, "ms") + milliseconds.astype("timedelta64[ms]")
    texts = np.datetime_as_string(moments).astype(TEXT)
    start = np.where((serials >= 0) & (serials < 1), len("1899-12-30T"), 0)
    stop = np.where(milliseconds % 1000, len("1899-12-30T00:00:00.000"), len("1899-12-30T00:00:00"))
    stop[(milliseconds % _DAY_MS == 0) & (start == 0)] = len("1899-12-30")
    return np.strings.slice(texts, start, stop)


def _float_text(values: Vector) -> list[str]:
    """Write a sheet's floats, with 1.234 as 1.2340 so that it cannot be taken for 1234."""
    numbers = (repr(value).removesuffix(".0") for value in values.tolist())
    return [text + "0" if text[-4:-3] == "." and "e" not in text else text for text in numbers]
