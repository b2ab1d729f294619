"""A table in memory as a grid, which the reader takes in place of a file's."""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.core.errors import InputError
from volsim.data.grid import CellGrid, FileReport
from volsim.data.typed import arrow_grid, pandas_grid

IN_MEMORY = "<table>"
"""The value of `data.path` that stands for a table in memory."""
UNNAMED_SERIES = "series"
"""The name of a series that neither a column nor a file names."""


class _Pandas(Protocol):
    """A pandas table or series, described without importing pandas."""

    @property
    def iloc(self) -> Any: ...


class _ArrowExporter(Protocol):
    """Any table that Arrow can import, such as one of polars."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = NDArray[Any] | _Pandas | _ArrowExporter
"""A numpy array, or a table or series of pandas, polars or Arrow."""


@dataclass(frozen=True)
class MemoryTable:
    """A copy of a table that the caller gave in memory."""

    grid: CellGrid
    row_word: str
    """What messages call one of its rows."""

    def new_file_report(self) -> FileReport:
        """Return an empty report for one reading of the table."""
        return FileReport(IN_MEMORY, UNNAMED_SERIES, row_word=self.row_word)


Preloaded: TypeAlias = bytes | MemoryTable
"""Data that are at hand already: the bytes of standard input, or a table in memory."""


def memory_table(frame: Frame) -> MemoryTable:
    """Copy a table into the form that `read_history` takes. Raises InputError if it is no table."""
    file_report = FileReport(IN_MEMORY, UNNAMED_SERIES)
    if hasattr(frame, "iloc"):  # Arrow would lose pandas' periods and its levels of column names
        return MemoryTable(pandas_grid(_data_frame(frame), file_report), "line")
    return MemoryTable(arrow_grid(_arrow_table(frame), file_report), "row")


def _data_frame(frame: Any) -> Any:
    """Return a pandas DataFrame as it is, and a pandas Series as a DataFrame of one column."""
    if frame.ndim == 2:
        return frame
    return frame.to_frame(UNNAMED_SERIES) if frame.name is None else frame.to_frame()


def _arrow_table(frame: Any) -> Any:
    """Return a numpy array, or a polars or Arrow table or series, as an Arrow table."""
    import pyarrow as pa

    try:
        if not isinstance(frame, np.ndarray):
            return pa.table(frame.to_frame() if hasattr(frame, "to_frame") else frame)
        if frame.dtype.names:
            return pa.table({name: frame[name] for name in frame.dtype.names})
        if frame.ndim == 1:
            return pa.table({UNNAMED_SERIES: frame})
        return pa.table(
            {f"{UNNAMED_SERIES}_{i}": column for i, column in enumerate(frame.T, start=1)}
        )
    except (pa.ArrowException, TypeError, ValueError):
        raise InputError(
            f"a {type(frame).__name__} like this is no config and no table; give a path, a mapping, a "
            "numpy array with a column a series, or a pandas, polars or Arrow table"
        ) from None
