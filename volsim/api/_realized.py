"""`volsim.realized`: from ticks or bars to daily realized measures."""

import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from volsim.config.source import load_source
from volsim.core import files
from volsim.core.progress import UNWATCHED, Watcher
from volsim.data.formats import locate
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import DailyTable, TableFormat

_FORMATS_BY_SUFFIX: dict[str, TableFormat] = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".json": "json",
}


def realized(
    data: files.PathLike,
    output: files.PathLike | None = None,
    *,
    timezone: str | None = None,
    form: TableFormat | None = None,
    overrides: Sequence[str] = (),
    watcher: Watcher = UNWATCHED,
    **options: Any,
) -> DailyTable:
    """Turn ticks, bars or daily OHLC prices into a table of daily realized measures.

    Args:
        data: A file or a glob pattern, or "-" for standard input.
        output: A file to write the table to, in a layout that `calibrate` reads.
        timezone: The market's time zone, such as "America/New_York".
        form: "csv", "parquet" or "json". The default is CSV, unless the output's name ends in
            .parquet, .pq or .json.
        overrides: Keys of the `data` section to set, such as `["data.sheet=Prices"]`.
        watcher: An object whose callbacks receive warnings, notes and progress.
        **options: The options of the `realized` command, such as `sampling="1min"`,
            `hours="09:30-16:00"` or `pairs=False`.

    Returns:
        The table, with a row for each trading day.

    Example:
        >>> _ = volsim.realized("data/sample/nasdaq_ohlc.csv", "daily.csv", estimator="parkinson")
        >>> volsim.calibrate("daily.csv", overrides={"model": "har"}).converged
        True
    """
    from volsim.intraday.daily import measure

    settings, source = RealizedOptions(**options), load_source(data, overrides, timezone)
    paths = locate(source, Path())
    files.refuse_overwriting([output] if output else [], paths)
    with files.writing(output) if output else io.BytesIO() as file:
        table, warnings = measure(paths, source, settings, partial(watcher.progress, "Measuring"))
        for warning in warnings:
            watcher.warn(warning)
        if output:
            table.write(file, form or _FORMATS_BY_SUFFIX.get(Path(output).suffix.lower(), "csv"))
    return table
