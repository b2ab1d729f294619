"""Writing each path's probability."""

import numpy as np
import pyarrow as pa

from volsim.analysis.table_file import table_writer
from volsim.core import files
from volsim.numerics.arrays import Vector


def write_probabilities(path: files.PathLike, probabilities: Vector) -> None:
    """Write a Parquet file, or a CSV file under any other name, with a row for each path."""
    table = pa.table({"path": np.arange(len(probabilities)), "probability": probabilities})
    with files.writing(path) as file, table_writer(path, file, table.schema) as writer:
        writer.write_table(table)
