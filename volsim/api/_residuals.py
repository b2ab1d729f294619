"""`volsim.residuals`: what a fit says about each day of a history."""

from pathlib import Path

import pyarrow
import pyarrow.csv
import pyarrow.parquet

from volsim.api._arguments import as_fit
from volsim.api._inputs import read_inputs
from volsim.calibration.fit import Fit
from volsim.calibration.residuals import residual_table
from volsim.config.loader import ConfigLike
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.data.frames import Frame


def residuals(
    fit: Fit | files.PathLike,
    config: ConfigLike,
    output: files.PathLike | None = None,
    *,
    data: Frame | None = None,
    overrides: Overrides = (),
) -> pyarrow.Table:
    """Return each day's conditional volatility and standardised residual under a fit.

    A fit does not hold its history, so pass the config or the data that `calibrate` was given.
    Later data of the same factors will do too, and the further days are then out of sample.

    Args:
        fit: A `Fit`, or the path of a fit file. The models and their parameters are taken from it.
        config: A YAML file, a mapping, a data file or a table, which says what data to read.
        output: A file to write the table to. It is Parquet if its name ends in .parquet or .pq,
            and CSV otherwise.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        overrides: Config keys to change, as `["data.start=2010-01-01"]` or as a mapping.

    Returns:
        An Arrow table with a row for each factor and day. Its columns are `factor`, `date` (or
        `observation`, if the data have no dates), `change`, the `mean` and the `volatility` that
        were expected the day before, and `std_residual`, which is (change - mean) / volatility.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv")
        >>> days = volsim.residuals(fit, "data/sample/us_indexes.csv").to_pandas()
        >>> volatility = days.pivot(index="date", columns="factor", values="volatility")
        >>> str(volatility["SP500"].idxmax())[:7]
        '2008-10'
    """
    outputs = [output] if output else []
    if not isinstance(fit, Fit):
        files.refuse_overwriting(outputs, [fit])
    _, history = read_inputs(config, overrides, data, outputs)
    table = residual_table(as_fit(fit), history)
    if output:
        write_table(table, output)
    return table


def write_table(table: pyarrow.Table, output: files.PathLike) -> None:
    """Write a table as Parquet or as CSV, according to the file's name."""
    with files.writing(output) as file:
        if Path(output).suffix.lower() in (".parquet", ".pq"):
            pyarrow.parquet.write_table(table, file)
        else:
            pyarrow.csv.write_csv(table, file)
