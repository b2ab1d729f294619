"""Rows as CSV that a spreadsheet opens safely."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

from volsim.core.files import csv_text

Row = Sequence[object]


def to_csv(header: Row, rows: Iterable[Row]) -> str:
    """Write rows under a header. A short row is padded, and NaN is left empty."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([*map(_cell, row), *[None] * (len(header) - len(row))] for row in rows)
    return buffer.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str):
        return csv_text(value)
    return None if isinstance(value, float) and math.isnan(value) else value
