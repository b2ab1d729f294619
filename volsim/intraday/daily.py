"""From a source of ticks or bars to the table of its days."""

import contextlib
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from typing import BinaryIO

import numpy as np

from volsim.core import files, limits
from volsim.core.errors import InputError
from volsim.data.source import DataSource
from volsim.intraday import days
from volsim.intraday.batches import tables
from volsim.intraday.day import Measured, Measurer
from volsim.intraday.events import EventCounts
from volsim.intraday.ohlc import range_table
from volsim.intraday.options import RealizedOptions
from volsim.intraday.output import DailyTable
from volsim.intraday.parsing import DailyDataError, Parser
from volsim.intraday.ticks import Register, Ticks
from volsim.numerics.arrays import Vector

_DAILY_KEYS = (
    *("kind", "percent", "window", "resample", "max_age", "periods_per_year", "dated"),
    *("realized", "range", "jumps", "bipower", "covariances"),
)

Progress = Callable[[int, int], None]
"""Hears of the bytes read, and of all that there are."""


def measure(
    paths: Sequence[files.PathLike], source: DataSource, recipe: RealizedOptions, progress: Progress
) -> tuple[DailyTable, list[str]]:
    """The table, and warnings of all that was dropped or mended."""
    for key in _DAILY_KEYS:
        if getattr(source, key) not in (DataSource.model_fields[key].default, "prices"):
            raise InputError(f"data.{key} does not apply here; set it when you calibrate")
    if recipe.stamp_zone and not source.timezone:
        raise InputError("--stamp-zone needs the market's own zone too; give --timezone")
    with contextlib.ExitStack() as stack:
        inputs = _Inputs(paths, progress, stack)
        try:
            try:
                return _intraday(inputs, source, recipe, days.as_they_come)
            except days.OutOfOrderError:
                return _intraday(inputs, source, recipe, days.through_disk)
        except DailyDataError:
            tally = EventCounts()
            return range_table(inputs.contents(), source, recipe, tally), [*tally.warnings()]


class _Inputs:
    """Files that can be read more than once, even if the only one is a pipe."""

    def __init__(
        self, paths: Sequence[files.PathLike], progress: Progress, stack: contextlib.ExitStack
    ) -> None:
        self.paths, self.progress = paths, progress
        self._only = (
            stack.enter_context(files.reading_anywhere(*paths)) if len(paths) == 1 else None
        )

    def __iter__(self) -> Iterator[tuple[str, BinaryIO]]:
        for path in self.paths:
            with contextlib.nullcontext(self._only) if self._only else files.reading(path) as file:
                file.seek(0)
                yield files.input_name(path), file

    def contents(self) -> Iterator[tuple[str, bytes]]:
        return ((name, files.read_up_to(file, name, limits.FILE_BYTES)) for name, file in self)


def _intraday(
    inputs: _Inputs,
    source: DataSource,
    recipe: RealizedOptions,
    gather: Callable[[Iterable[days.Piece]], Iterator[days.Piece]],
) -> tuple[DailyTable, list[str]]:
    tally, register = EventCounts(), Register(source, recipe.asset)
    measurer = Measurer(recipe, register, tally)

    def ticks() -> Generator[Ticks, None, None]:
        for done, (name, file) in enumerate(inputs):
            size = max(file.seek(0, 2), 1)
            for rows in tables(name, file, source):
                parser = Parser(rows, source, recipe, tally)
                recipe.require_intraday()
                for own in parser.ticks(
                    register, len(inputs.paths) > 1 or rows.findings.name != name
                ):
                    yield own
                    inputs.progress(100 * done + 100 * file.tell() // size, 100 * len(inputs.paths))

    with (
        contextlib.closing(ticks()) as stream,
        contextlib.closing(
            days.read_ahead(gather(days.pieces(stream, recipe, source, tally)))
        ) as whole,
    ):
        measured = [day for piece in whole if (day := measurer.measure(*piece)).assets]
    register.require_all_found()
    if not measured:
        reasons = "".join(f"; {warning}" for warning in tally.warnings())
        raise InputError(
            f"{files.input_name(source.path)}: no day has enough prices; check --sampling, --hours, "
            f"--timezone, data.start and data.end{reasons}"
        )
    if len({n for day in measured for n in day.assets}) > 1 and all(
        len(day.assets) == 1 for day in measured
    ):
        tally.remarks.append("no two assets share a day; if they are all one, pass --asset NAME")
    dates = np.array([day.date for day in measured])
    return DailyTable.of(dates, _columns(measured, register)), [*tally.warnings()]


def _columns(measured: list[Measured], register: Register) -> Iterator[tuple[str, str, Vector]]:
    numbers = sorted({number for day in measured for number in day.assets}, key=register.place)
    names = [register.names[number] for number in numbers]
    for number, name in zip(numbers, names, strict=True):
        rows = [day.assets.get(number, {}) for day in measured]
        for key in next(filter(None, rows)):
            yield name, key, np.array([row.get(key, np.nan) for row in rows], float)

    paired = [(row, day) for row, day in enumerate(measured) if day.pairs]
    if not paired:
        return
    keys, places = list(paired[0][1].pairs), {number: at for at, number in enumerate(numbers)}
    later, earlier = np.tril_indices(len(names), -1)
    if len(later) * len(keys) * len(measured) > limits.CELLS:
        raise InputError(f"{len(names)} assets make too many pairs; pass --no-pairs")
    values = np.full((len(later), len(keys), len(measured)), np.nan)
    for row, day in paired:
        present = np.array([places[number] for number in day.assets])
        b, a = present[np.array(np.tril_indices(len(present), -1))]
        values[b * (b - 1) // 2 + a, :, row] = np.transpose([*day.pairs.values()])
    for b, a, pair in zip(later, earlier, values, strict=True):
        if not np.isnan(pair).all():
            for key, column in zip(keys, pair, strict=True):
                yield f"{names[b]}_{names[a]}", key, column
