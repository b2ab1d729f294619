"""`volsim.realized`, apart from the rest of the API because it need not import any model."""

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

_FORMS: dict[str, TableFormat] = {".parquet": "parquet", ".pq": "parquet", ".json": "json"}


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
    """Daily realized measures from ticks, bars or daily OHLC, as a table that `calibrate` reads.

    `options` are the command's, such as `sampling="1min"`, `hours="09:30-16:00"` or `pairs=False`.
    The form is CSV unless it is given, or the output's name ends in .parquet, .pq or .json.
    """
    from volsim.intraday.daily import measure

    recipe, source = RealizedOptions(**options), load_source(data, overrides, timezone)
    paths = locate(source, Path())
    files.refuse_overwriting([output] if output else [], paths)
    with files.writing(output) if output else io.BytesIO() as file:
        table, warnings = measure(paths, source, recipe, partial(watcher.progress, "Measuring"))
        for warning in warnings:
            watcher.warn(warning)
        if output:
            table.write(file, form or _FORMS.get(Path(output).suffix.lower(), "csv"))
    return table
