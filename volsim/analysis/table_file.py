"""Writing a table of results, in the format that the name of its file asks for."""

from typing import Any, BinaryIO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from volsim.core import files


def table_writer(path: files.PathLike, file: BinaryIO, schema: pa.Schema) -> Any:
    """Return a writer of Arrow tables to an open file: Parquet if its name says so, or else CSV."""
    is_parquet = str(path).lower().endswith((".parquet", ".pq"))
    return (pyarrow.parquet.ParquetWriter if is_parquet else pyarrow.csv.CSVWriter)(file, schema)
