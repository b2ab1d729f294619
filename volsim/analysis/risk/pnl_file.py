"""Writing each path's P&L as it is worked out."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from volsim.analysis.risk.portfolio_plan import PortfolioPlan
from volsim.analysis.risk.weights import Weights
from volsim.analysis.table_file import table_writer
from volsim.core import files
from volsim.numerics.arrays import Cube


@contextlib.contextmanager
def pnl_writer(
    path: files.PathLike, plan: PortfolioPlan
) -> Iterator[Callable[[int, Cube, Weights], None]]:
    """Open a Parquet file, or a CSV file under any other name, with a row for each path and horizon.

    What is yielded takes the number of a block's first path, its P&L by part, path and horizon, and
    its weights. Weighted paths get a last column `weight`.
    """
    money = ["pnl", *(f"{column}={name}" for column, name in plan.groups)]
    schema = pa.schema(
        [("path", pa.int64()), ("step", pa.int32()), *((name, pa.float64()) for name in money)]
    )
    with files.writing(path) as file, contextlib.ExitStack() as stack:

        @functools.cache
        def writer(columns: pa.Schema) -> Any:
            """Open the table once the first block has told whether there are weights."""
            return stack.enter_context(table_writer(path, file, columns))

        def write(first_path: int, pnl: Cube, weights: Weights) -> None:
            parts, paths, horizons = pnl.shape
            numbers = np.arange(first_path, first_path + paths).repeat(horizons)
            columns = [numbers, np.tile(plan.horizons, paths), *pnl.reshape(parts, -1)]
            table = pa.table(columns, schema=schema)
            if weights is not None:
                table = table.append_column("weight", pa.array(weights.repeat(horizons)))
            writer(table.schema).write_table(table)

        if not plan.horizons:  # no block will come, and the file holds only its columns' names
            writer(schema)
        yield write
