"""A file of any format as a rectangle of cells, which is all that the rest of the reader sees."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.core import limits
from volsim.core.errors import InputError, listing
from volsim.numerics.arrays import Flags, Integers, Matrix, Vector

Cells: TypeAlias = NDArray[Any]
"""An array of numpy's variable-width strings."""
TEXT = np.dtypes.StringDType()
RowSelection: TypeAlias = slice | NDArray[Any]
"""A slice, a mask or an array of row indexes."""
NumberFormat: TypeAlias = Callable[[Vector], list[str]]
"""A function that writes finite numbers as text."""
ALL_ROWS = slice(None)

_TO_NINES = bytes.maketrans(b"0123456789\n", b"9999999999 ")
_CHUNK = 2**15  # cells at a time, which bounds the memory that their characters take
_WIDEST = 100  # no number or date is longer, so cells need not be told apart beyond it
# A polynomial hash of a shape's characters, with the multiplier of Fibonacci hashing.
_HASH_WEIGHTS = np.array([pow(0x9E3779B97F4A7C15, i + 1, 2**63) for i in range(_WIDEST)])


@dataclass
class FileReport:
    """What the reader has inferred about one file, with its warnings. It also words the file's errors."""

    name: str
    stem: str
    """The file's name without folders and suffixes, which may have to name its series."""
    inferred: dict[str, str] = field(default_factory=dict)
    """The settings that were inferred from the file, by the config key that would override each."""
    warnings: list[str] = field(default_factory=list)
    row_word: str = "line"
    """What messages call a row: a line in a text file, and a row in other formats."""
    lines_before: int = 0
    """The number of lines that precede the part being read, if a file is read in parts."""
    serial_offset: int = 0
    """The days by which a workbook's serial dates fall short of those of the usual 1900 system."""
    doubt: str = ""
    """A doubtful guess that may be the true cause of any error, and is therefore added to each."""

    def warn(self, message: str) -> None:
        """Record a warning about the file."""
        self.warnings.append(f"{self.name}: {message}")

    def lines_text(self, lines: Iterable[int]) -> str:
        """Return line numbers as a phrase, such as "lines 3, 7"."""
        numbers = [str(line) for line in lines]
        noun = f"{self.row_word}s" if len(numbers) > 1 else self.row_word
        return f"{noun} {listing(numbers, most=5)}"

    def error(self, message: str, line: int | None = None, column: str | None = None) -> InputError:
        """Return an error whose message begins with the file, and the line and column if given."""
        place = [self.name]
        if line is not None:
            place.append(f"{self.row_word} {self.lines_before + line}")
        if column is not None:
            place.append(f"column {column.removeprefix('column ')}")
        doubt = f" ({self.doubt})" if self.doubt else ""
        return InputError(f"{', '.join(place)}: {message}{doubt}")


@dataclass(frozen=True)
class TypedNumbers:
    """The cells that a table or a workbook stores as numbers, so that they need no parsing."""

    values: Matrix
    """An array of the grid's shape, with NaN wherever a cell is not a finite number."""
    formats: tuple[NumberFormat, ...]
    """Each column's way of writing its numbers, for finding the layout and for messages."""


@dataclass(frozen=True)
class CellGrid:
    """A file's cells, stripped of white space, with short rows padded and blank rows left out."""

    cells: Cells
    """The cells that are text. A typed number has only its percent sign here, if any, and `text`
    writes it out.
    """
    lines: Integers
    """Each row's line number in the file."""
    widths: Integers
    """The number of cells that each row had before it was padded."""
    decimal: str | None = None
    """The decimal mark that the format implies, for ambiguous numbers such as 1.234."""
    typed: TypedNumbers | None = None

    @classmethod
    def of(
        cls,
        cells: Cells,
        lines: Integers,
        widths: Integers,
        decimal: str | None,
        typed: TypedNumbers | None = None,
    ) -> "CellGrid":
        """Build a grid from raw cells, stripping them and leaving out the blank rows."""
        grid = cls(np.strings.strip(cells), lines, widths, decimal, typed)
        filled = grid.filled_from(0)
        return grid if filled.all() else grid.rows(filled)

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def column_count(self) -> int:
        """The number of cells in the widest row."""
        return int(self.cells.shape[1])

    def rows(self, rows: RowSelection) -> "CellGrid":
        """Return the grid of the selected rows."""
        typed = self.typed and replace(self.typed, values=self.typed.values[rows])
        return CellGrid(self.cells[rows], self.lines[rows], self.widths[rows], self.decimal, typed)

    def columns(self, columns: slice) -> "CellGrid":
        """Return the grid of some adjacent columns, without the rows that are blank in them."""
        cells = self.cells[:, columns]
        typed = self.typed and replace(
            self.typed, values=self.typed.values[:, columns], formats=self.typed.formats[columns]
        )
        widths = np.clip(self.widths - columns.start, 0, cells.shape[1])
        grid = replace(self, cells=cells, widths=widths, typed=typed)
        return grid.rows(grid.filled_from(0))

    def filled_from(self, column: int) -> Flags:
        """Tell for each row whether it has anything in this column or in a later one."""
        filled = (self.cells[:, column:] != "").any(axis=1)
        if self.typed:
            filled |= ~np.isnan(self.typed.values[:, column:]).all(axis=1)
        return np.asarray(filled)

    def text(self, rows: RowSelection) -> Cells:
        """Return every cell of the selected rows as text."""
        if not self.typed:
            return self.cells[rows]
        return np.column_stack([self.column_text(i, rows) for i in range(self.column_count)])

    def row_text(self, row: int) -> list[str]:
        """Return the cells of one row as text."""
        return list(self.text(slice(row, row + 1))[0].tolist())

    def column_text(self, column: int, rows: RowSelection = ALL_ROWS) -> Cells:
        """Return the cells of one column as text."""
        cells = self.cells[rows, column]
        if self.typed:
            values = self.typed.values[rows, column]
            if (numeric := ~np.isnan(values)).any():
                cells = cells.copy()
                digits = np.array(self.typed.formats[column](values[numeric]), TEXT)
                cells[numeric] = digits + cells[numeric]
        return cells


def check_extent(file_report: FileReport, rows: int, columns: int) -> None:
    """Raise InputError if a table of this many rows and columns passes one of the limits."""
    for unit, count, limit in (
        ("rows", rows, limits.ROWS),
        ("columns", columns, limits.COLUMNS),
        ("cells", rows * columns, limits.CELLS),
    ):
        if count > limit:
            raise file_report.error(f"it has more than the limit of {limit:,} {unit}; cut it down")


@dataclass(frozen=True)
class CellShapes:
    """A column's cells grouped by shape, which is a cell's text with every digit replaced by 9.

    A million cells have a handful of shapes, so each shape can be analysed with regular expressions
    while its cells are converted in bulk.
    """

    cells: Cells
    distinct: list[str]
    """The distinct shapes."""
    index: Integers
    """Each cell's index into `distinct`."""
    characters: NDArray[np.int32] | None = None
    """The cells' character codes, which are kept if the column is no longer than one chunk."""

    @classmethod
    def of(cls, cells: Cells) -> "CellShapes":
        """Group cells by their shapes."""
        index_of_shape: dict[str, int] = {}
        index, characters = np.empty(len(cells), np.int64), None
        for first in range(0, len(cells), _CHUNK):
            chunk = cells[first : first + _CHUNK]
            codes = _characters(chunk, min(int(np.strings.str_len(chunk).max()) + 1, _WIDEST))
            characters = codes if len(chunk) == len(cells) else None
            codes = np.where((codes - ord("0")).view(np.uint32) < 10, ord("9"), codes)
            hashes = codes @ _HASH_WEIGHTS[: codes.shape[1]]
            _, examples, inverse = np.unique(hashes, return_index=True, return_inverse=True)
            indexes = [
                index_of_shape.setdefault(shape_of(chunk[row]), len(index_of_shape))
                for row in examples
            ]
            index[first : first + _CHUNK] = np.array(indexes)[inverse]
        return cls(cells, list(index_of_shape), index, characters)

    def groups(self) -> Iterator[tuple[str, Integers, NDArray[np.int32]]]:
        """Yield, in chunks, each shape with the rows that have it and their character codes."""
        order = self.index.argsort(kind="stable")
        by_shape = np.split(order, np.bincount(self.index).cumsum()[:-1])
        for shape, rows in zip(self.distinct, by_shape, strict=False):
            for first in range(0, len(rows), _CHUNK):
                chunk, width = rows[first : first + _CHUNK], min(len(shape) + 1, _WIDEST)
                if self.characters is None:
                    yield shape, chunk, _characters(self.cells[chunk], width)
                else:
                    yield shape, chunk, self.characters[chunk, :width]

    def where(self, verdicts: Iterable[object]) -> NDArray[np.bool_]:
        """Return a mask of the cells, given one truth value for each distinct shape."""
        return np.fromiter(map(bool, verdicts), bool, len(self.distinct))[self.index]


def _characters(cells: Cells, width: int) -> NDArray[np.int32]:
    """Return the cells' character codes, a row for each cell, cut or padded with zeros to `width`."""
    return cells.astype(f"U{width}").view(np.int32).reshape(len(cells), width)


def whole_numbers(digits: NDArray[np.int32]) -> Integers:
    """Return the number that each row of digits' character codes spells."""
    return np.asarray((digits - ord("0")) @ 10 ** np.arange(digits.shape[1])[::-1])


def shape_of(cell: str) -> str:
    """Return a cell with every digit replaced by 9, and every line break by a space."""
    # Bytes are translated several times faster than text.
    return (
        cell.encode("utf-8", "surrogatepass").translate(_TO_NINES).decode("utf-8", "surrogatepass")
    )
