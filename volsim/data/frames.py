"""A table in memory as the content of a file, so that it goes through the usual reader."""

from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from volsim.core.errors import InputError

IN_MEMORY = "<table>"
"""Stands for the table in `data.path`."""


class _Pandas(Protocol):
    def to_csv(self) -> str: ...


class _Arrow(Protocol):
    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Frame: TypeAlias = NDArray[Any] | _Pandas | _Arrow
"""A numpy array, or a table or series of pandas, polars or Arrow."""


def content_of(frame: Frame) -> bytes:
    if hasattr(frame, "to_csv"):  # this keeps pandas' index, its periods and its column levels
        unnamed = getattr(frame, "ndim", 2) == 1 and getattr(frame, "name", None) is None
        named: Any = frame
        return str((named.rename("series") if unnamed else named).to_csv()).encode()
    import pyarrow as pa

    table, sink = _arrow_table(frame), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return bytes(sink.getvalue())


def _arrow_table(frame: Any) -> Any:
    import pyarrow as pa

    try:
        if not isinstance(frame, np.ndarray):
            return pa.table(frame.to_frame() if hasattr(frame, "to_frame") else frame)
        if frame.dtype.names:
            return pa.table({name: frame[name] for name in frame.dtype.names})
        if frame.ndim == 1:
            return pa.table({"series": frame})
        return pa.table({f"series_{i}": column for i, column in enumerate(frame.T, start=1)})
    except (pa.ArrowException, TypeError, ValueError):
        raise InputError(
            f"a {type(frame).__name__} like this is no config and no table; give a path, a mapping, a "
            "numpy array with a column a series, or a pandas, polars or Arrow table"
        ) from None
