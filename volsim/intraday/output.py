"""The daily table, and its three forms on disk."""

import csv
import io
import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import BinaryIO, Literal

import numpy as np

from volsim.core.errors import InputError
from volsim.core.files import csv_text
from volsim.data.history import Dates
from volsim.data.vocabulary import folded
from volsim.numerics.arrays import Vector

TableFormat = Literal["csv", "parquet", "json"]
CLOSE = ""
"""The measure whose column has the asset's bare name."""


@dataclass(frozen=True)
class DailyTable:
    """Realized measures with a row for each day, and columns such as SPY, SPY_rv and QQQ_SPY_rcov."""

    dates: Dates
    columns: dict[str, Vector]
    """The columns by name, with NaN where an asset has no value on a date."""

    @classmethod
    def of(cls, dates: Dates, columns: Iterable[tuple[str, str, Vector]]) -> "DailyTable":
        """Build the table from each column's asset or pair, its measure and its values."""
        named, used_names = {}, {"date"}
        for owner, measure, values in columns:
            name = f"{owner}_{measure}" if measure != CLOSE else owner
            if folded(name) in used_names:
                raise InputError(f"two columns would be called {name}; set data.rename")
            used_names.add(folded(name))
            named[name] = values
        return cls(dates.astype("datetime64[D]"), named)

    def write(self, file: BinaryIO, form: TableFormat) -> None:
        """Write the table as CSV, Parquet or JSON, so that every number reads back to the bit."""
        if form == "parquet":
            import pyarrow as pa
            import pyarrow.parquet as pq

            arrays = {
                name: pa.array(values, mask=np.isnan(values))
                for name, values in self.columns.items()
            }
            pq.write_table(pa.table({"date": self.dates, **arrays}), file)
            return
        names = ["date", *self.columns]
        rows = (
            [str(date), *(None if math.isnan(value) else value for value in values.tolist())]
            for date, values in zip(self.dates, np.array([*self.columns.values()]).T, strict=True)
        )
        if form == "json":
            file.write(b'{"format": "volsim.realized/1", "days": [')
            for index, row in enumerate(rows):
                day = json.dumps(dict(zip(names, row, strict=True)), allow_nan=False)
                separator = "," if index else ""
                file.write(f"{separator}\n  {day}".encode())
            file.write(b"\n]}\n")
            return
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(csv_text, names))
        file.write(header.getvalue().encode())
        for row in rows:
            cells = ("" if cell is None else str(cell).removesuffix(".0") for cell in row)
            file.write(f"{','.join(cells)}\n".encode())
