"""Computing the daily table of realized measures from a source of ticks or bars."""

import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import BinaryIO

import numpy as np

from volsim.core import files, limits
from volsim.core.errors import InputError
from volsim.data.source import DataSource
from volsim.intraday import days
from volsim.intraday.batches import tables
from volsim.intraday.day import DayMeasurer, DayMeasures
from volsim.intraday.events import EventCounts
from volsim.intraday.ohlc import range_table
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import DailyTable
from volsim.intraday.parsing import DailyDataError, TickParser
from volsim.intraday.ticks import AssetRegistry, Ticks
from volsim.numerics.arrays import Vector

_DAILY_KEYS = (
    *("kind", "percent", "window", "resample", "max_age", "periods_per_year", "dated"),
    *("realized", "range", "jumps", "bipower", "covariances"),
)

Progress = Callable[[int, int], None]
"""A callback that takes the work done and the total, in hundredths of a file."""


def measure(
    paths: Sequence[files.PathLike],
    source: DataSource,
    options: RealizedOptions,
    progress: Progress,
) -> tuple[DailyTable, list[str]]:
    """Return the daily table of some files, and warnings about all that was dropped or repaired.

    Ticks are first taken to be in order of time. If they are not, the files are read again and
    sorted on disk. Daily bars get range estimators instead.
    """
    for key in _DAILY_KEYS:
        if getattr(source, key) not in (DataSource.model_fields[key].default, "prices"):
            raise InputError(f"data.{key} does not apply here; set it when you calibrate")
    if options.stamp_zone and not source.timezone:
        raise InputError("--stamp-zone needs the market's own zone too; give --timezone")
    with contextlib.ExitStack() as stack:
        inputs = _Inputs(paths, progress, stack)
        try:
            try:
                return _intraday(inputs, source, options, days.join_in_order)
            except days.OutOfOrderError:
                return _intraday(inputs, source, options, days.join_through_disk)
        except DailyDataError:
            events = EventCounts()
            return range_table(inputs.contents(), source, options, events), [*events.warnings()]


class _Inputs:
    """Files that can be read more than once, even if the only one is a pipe."""

    def __init__(
        self, paths: Sequence[files.PathLike], progress: Progress, stack: contextlib.ExitStack
    ) -> None:
        self.paths, self.progress = paths, progress
        self._only = (
            stack.enter_context(files.reading_seekable(*paths)) if len(paths) == 1 else None
        )

    def __iter__(self) -> Iterator[tuple[str, BinaryIO]]:
        for path in self.paths:
            with contextlib.nullcontext(self._only) if self._only else files.reading(path) as file:
                file.seek(0)
                yield files.input_name(path), file

    def contents(self) -> Iterator[tuple[str, bytes]]:
        """Yield each file's name and its whole content."""
        return ((name, files.read_up_to(file, name, limits.FILE_BYTES)) for name, file in self)


def _intraday(
    inputs: _Inputs,
    source: DataSource,
    options: RealizedOptions,
    gather: Callable[[Iterable[days.Piece]], Iterator[days.Piece]],
) -> tuple[DailyTable, list[str]]:
    """Measure files of ticks or intraday bars. `gather` joins their pieces into whole days."""
    events, registry = EventCounts(), AssetRegistry(source, options.asset)
    measurer = DayMeasurer(options, registry, events)

    def ticks() -> Generator[Ticks, None, None]:
        for done, (name, file) in enumerate(inputs):
            size = max(file.seek(0, os.SEEK_END), 1)
            for rows in tables(name, file, source):
                parser = TickParser(rows, source, options, events)
                options.require_intraday()
                several_files = len(inputs.paths) > 1 or rows.file_report.name != name
                for batch in parser.ticks(registry, several_files):
                    yield batch
                    inputs.progress(100 * done + 100 * file.tell() // size, 100 * len(inputs.paths))

    with (
        contextlib.closing(ticks()) as stream,
        contextlib.closing(
            days.read_ahead(gather(days.pieces(stream, options, source, events)))
        ) as whole_days,
    ):
        measured = [day for piece in whole_days if (day := measurer.measure(*piece)).assets]
    registry.require_all_found()
    if not measured:
        reasons = "".join(f"; {warning}" for warning in events.warnings())
        raise InputError(
            f"{files.input_name(source.path)}: no day has enough prices; check --sampling, --hours, "
            f"--timezone, data.start and data.end{reasons}"
        )
    assets = {number for day in measured for number in day.assets}
    if len(assets) > 1 and all(len(day.assets) == 1 for day in measured):
        events.remarks.append("no two assets share a day; if they are all one, pass --asset NAME")
    dates = np.array([day.date for day in measured])
    return DailyTable.of(dates, _columns(measured, registry)), [*events.warnings()]


def _columns(
    measured: list[DayMeasures], registry: AssetRegistry
) -> Iterator[tuple[str, str, Vector]]:
    """Yield the columns of the daily table, each as its asset or pair, its measure and its values."""
    numbers = sorted({number for day in measured for number in day.assets}, key=registry.place)
    names = [registry.names[number] for number in numbers]
    for number, name in zip(numbers, names, strict=True):
        rows = [day.assets.get(number, {}) for day in measured]
        for key in next(filter(None, rows)):
            yield name, key, np.array([row.get(key, np.nan) for row in rows], float)

    paired = [(row, day) for row, day in enumerate(measured) if day.pairs]
    if not paired:
        return
    keys = list(paired[0][1].pairs)
    places = {number: place for place, number in enumerate(numbers)}
    later, earlier = np.tril_indices(len(names), -1)
    if len(later) * len(keys) * len(measured) > limits.CELLS:
        raise InputError(f"{len(names)} assets make too many pairs; pass --no-pairs")
    values = np.full((len(later), len(keys), len(measured)), np.nan)
    for row, day in paired:
        present = np.array([places[number] for number in day.assets])
        b, a = present[np.array(np.tril_indices(len(present), -1))]
        # The pair (b, a) has the index b (b - 1) / 2 + a in the lower triangle, row by row.
        values[b * (b - 1) // 2 + a, :, row] = np.transpose([*day.pairs.values()])
    for b, a, pair in zip(later, earlier, values, strict=True):
        if not np.isnan(pair).all():
            for key, column in zip(keys, pair, strict=True):
                yield f"{names[b]}_{names[a]}", key, column
