"""A file of any format as a rectangle of text, which is all that the rest of the reader sees."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.core import limits
from volsim.core.errors import InputError, listing
from volsim.numerics.arrays import Integers

Cells: TypeAlias = NDArray[Any]
"""An array of numpy's variable-width strings."""
TEXT = np.dtypes.StringDType()

_TO_NINES = str.maketrans("0123456789\n", "9999999999 ")
_CHUNK = 2**15
_WIDEST = 100  # no number or date is longer, so cells need not be told apart beyond it
_HASH_WEIGHTS = np.array([pow(0x9E3779B97F4A7C15, i + 1, 2**63) for i in range(_WIDEST)])


@dataclass
class Findings:
    """What reading one file turned up."""

    name: str
    stem: str
    """The file's name without folders and suffixes, which may have to name its series."""
    understood: dict[str, str] = field(default_factory=dict)
    """What was worked out from the file, by the config key that would settle it."""
    warnings: list[str] = field(default_factory=list)
    row_word: str = "line"
    lines_before: int = 0
    """Where only a later part of the file is being read."""

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")

    def lines_text(self, lines: Iterable[int]) -> str:
        numbers = [str(line) for line in lines]
        return f"{self.row_word}{'s' * (len(numbers) > 1)} {listing(numbers, most=5)}"

    def error(self, message: str, line: int | None = None, column: str | None = None) -> InputError:
        place = [self.name]
        place += [] if line is None else [f"{self.row_word} {self.lines_before + line}"]
        place += [] if column is None else [f"column {column.removeprefix('column ')}"]
        return InputError(f"{', '.join(place)}: {message}")


@dataclass(frozen=True)
class CellGrid:
    """Cells are stripped, short rows are padded, and blank rows are left out."""

    cells: Cells
    lines: Integers
    widths: Integers
    """How many cells each row really had."""
    decimal: str | None = None
    """The mark that the format implies, for numbers such as 1.234 that do not show their own."""

    @classmethod
    def of(cls, cells: Cells, lines: Integers, widths: Integers, decimal: str | None) -> "CellGrid":
        cells = np.strings.strip(cells)
        filled = (cells != "").any(axis=1)
        if filled.all():
            return cls(cells, lines, widths, decimal)
        return cls(cells[filled], lines[filled], widths[filled], decimal)

    def rows(self, chosen: slice | NDArray[Any]) -> "CellGrid":
        return CellGrid(self.cells[chosen], self.lines[chosen], self.widths[chosen], self.decimal)


def check_extent(findings: Findings, rows: int, columns: int) -> None:
    sizes = {"rows": (rows, limits.ROWS), "columns": (columns, limits.COLUMNS)}
    for what, (size, limit) in (sizes | {"cells": (rows * columns, limits.CELLS)}).items():
        if size > limit:
            raise findings.error(f"it has more than the limit of {limit:,} {what}; cut it down")


@dataclass(frozen=True)
class Shapes:
    """A column's cells with every digit a 9. A million cells have a handful of shapes, so each
    shape can be studied with care while the cells are converted in bulk."""

    cells: Cells
    distinct: list[str]
    index: Integers

    @classmethod
    def of(cls, cells: Cells) -> "Shapes":
        numbers: dict[str, int] = {}
        index = np.empty(len(cells), np.int64)
        for first in range(0, len(cells), _CHUNK):
            chunk = cells[first : first + _CHUNK]
            codes = _characters(chunk, min(int(np.strings.str_len(chunk).max()) + 1, _WIDEST))
            codes[(codes - ord("0")).view(np.uint32) < 10] = ord("9")
            hashes = codes @ _HASH_WEIGHTS[: codes.shape[1]]
            _, examples, which = np.unique(hashes, return_index=True, return_inverse=True)
            found = [numbers.setdefault(shape_of(chunk[row]), len(numbers)) for row in examples]
            index[first : first + _CHUNK] = np.array(found)[which]
        return cls(cells, list(numbers), index)

    def groups(self) -> Iterator[tuple[str, Integers, NDArray[np.int32]]]:
        """Each shape with the rows that have it, and their characters: a row a cell."""
        order = self.index.argsort(kind="stable")
        by_shape = np.split(order, np.bincount(self.index).cumsum()[:-1])
        for shape, rows in zip(self.distinct, by_shape, strict=False):
            for first in range(0, len(rows), _CHUNK):
                chunk = rows[first : first + _CHUNK]
                yield shape, chunk, _characters(self.cells[chunk], min(len(shape) + 1, _WIDEST))

    def where(self, verdicts: Iterable[object]) -> NDArray[np.bool_]:
        """Spread one verdict for each distinct shape over the cells."""
        return np.fromiter(map(bool, verdicts), bool, len(self.distinct))[self.index]


def _characters(cells: Cells, width: int) -> NDArray[np.int32]:
    return cells.astype(f"U{width}").view(np.int32).reshape(len(cells), width)


def whole_numbers(digits: NDArray[np.int32]) -> Integers:
    """Each row of digit characters as a number."""
    return np.asarray((digits - ord("0")) @ 10 ** np.arange(digits.shape[1])[::-1])


def shape_of(cell: str) -> str:
    return cell.translate(_TO_NINES)
