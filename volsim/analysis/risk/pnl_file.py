"""Writing each path's P&L as it is worked out."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from volsim.analysis.risk.portfolio import PortfolioPlan
from volsim.core import files
from volsim.numerics.arrays import Cube


@contextlib.contextmanager
def pnl_writer(path: files.PathLike, plan: PortfolioPlan) -> Iterator[Callable[[int, Cube], None]]:
    """Open a Parquet file, or a CSV file under any other name, with a row for each path and horizon.

    What is yielded takes the number of a block's first path, and its P&L by part, path and horizon.
    """
    money = ["pnl", *(f"{column}={name}" for column, name in plan.groups)]
    schema = pa.schema(
        [("path", pa.int64()), ("step", pa.int32()), *((name, pa.float64()) for name in money)]
    )
    is_parquet = str(path).lower().endswith((".parquet", ".pq"))
    opened = pyarrow.parquet.ParquetWriter if is_parquet else pyarrow.csv.CSVWriter
    with files.writing(path) as file, opened(file, schema) as writer:

        def write(first_path: int, pnl: Cube) -> None:
            parts, paths, horizons = pnl.shape
            numbers = np.arange(first_path, first_path + paths).repeat(horizons)
            columns = [numbers, np.tile(plan.horizons, paths), *pnl.reshape(parts, -1)]
            writer.write_table(pa.table(columns, schema=schema))

        yield write
