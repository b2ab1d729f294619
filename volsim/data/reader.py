"""From a config's sources to a history.

    files -> grids of cells -> tables -> candidate series -> observations -> series

Whatever is worked out along the way has a config key that settles it, and where a file can be
read in two ways the reader stops and names that key.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volsim.core import files, limits
from volsim.core.errors import InputError
from volsim.data import cleaning, clock, screening
from volsim.data.candidates import find_candidates
from volsim.data.formats import grids, locate
from volsim.data.frames import IN_MEMORY, MemoryTable, Preloaded
from volsim.data.frequency import frequency_of, resampled
from volsim.data.grid import CellGrid, FileReport
from volsim.data.history import History, Series
from volsim.data.measures import with_measures
from volsim.data.observations import Observations
from volsim.data.rates import looks_like_rate
from volsim.data.selection import SelectedSeries, select_series
from volsim.data.source import DataSource
from volsim.data.table import read_tables
from volsim.data.vocabulary import folded


@dataclass(frozen=True)
class Reading:
    """A history, with what the reader inferred about its files."""

    history: History
    file_report: list[FileReport]
    """The warnings and notes about each file, in the order of reading."""
    observations: dict[str, Observations]
    """Each factor's values as its files hold them, with its source."""
    left_out: list[str]
    """The warnings about the series that a lenient reading left out."""

    def rates_read_as_prices(self) -> list[str]:
        """Return the factors that look like rates or spreads, and are prices only by default."""
        return [
            factor.name
            for factor in self.history.factors
            if factor.kind == "price"
            and not self.observations[factor.name].source.kind
            and looks_like_rate(factor.name, self.observations[factor.name].values)
        ]


def read_history(
    sources: Sequence[DataSource],
    folder: Path,
    preloaded: Preloaded | None = None,
    spellings: Iterable[str] = (),
    is_level: Callable[[str], bool] = lambda name: False,
    lenient: bool = False,
) -> Reading:
    """Read the sources, whose paths are relative to `folder`, into one history.

    `preloaded` is a table in memory, or standard input if it has been read already. A factor whose name
    differs from one of `spellings` only in case or spacing takes that spelling. Where a source
    gives no `kind`, `is_level` tells levels from prices by the factor's name. A `lenient` reading
    leaves out, with a warning, the series that no model could take.
    """
    file_report: list[FileReport] = []
    selections = [
        selection
        for source in sources
        for selection in _read_source(source, folder, preloaded, len(sources) > 1, file_report)
    ]
    names = _distinct_names(selections, spellings)
    all_series: list[Series] = []
    all_observed, left_out = [], []
    for name, selection in zip(names, selections, strict=True):
        observed = Observations.read(selection.candidates)
        try:
            series = cleaning.to_series(name, observed, is_level(name))
            cleaning.require_movement(observed, series)
        except cleaning.UnusableError as error:
            left_out.append(f"{str(error).partition('; ')[0]}; it is left out")
            if not lenient or len(left_out) == len(names):
                raise
            continue
        all_series.append(with_measures(series, selection.measures, all_series))
        all_observed.append(observed)
    screened = [
        warning
        for series, observed in zip(all_series, all_observed, strict=True)
        for warning in screening.screen(series, observed.source)
    ]
    all_series, retimed = _on_one_clock(all_series, all_observed)
    warnings = [
        *(warning for file in file_report for warning in file.warnings),
        *left_out,
        *screened,
        *retimed,
        *screening.unchanged_shares(all_series),
        *clock.unequal_clocks(all_series),
        *screening.early_ends(all_series),
    ]
    history = History(tuple(all_series), tuple(dict.fromkeys(warnings)))
    observations = dict(zip((f.name for f in history.factors), all_observed, strict=True))
    return Reading(history, file_report, observations, left_out)


def _read_source(
    source: DataSource,
    folder: Path,
    preloaded: Preloaded | None,
    several_sources: bool,
    file_report: list[FileReport],
) -> list[SelectedSeries]:
    """Return the series that a source selects, and add its files' reports to `file_report`."""
    tables, reports = [], []
    for grid, report in _source_grids(source, folder, preloaded):
        tables += read_tables(grid, source, report)
        reports.append(report)
    file_report += reports
    candidates = [
        candidate
        for table in tables
        for candidate in find_candidates(table, several_sources or len(reports) > 1)
    ]
    label = reports[0].name if len(reports) == 1 else source.path
    return select_series(source, candidates, label)


def _source_grids(
    source: DataSource, folder: Path, preloaded: Preloaded | None
) -> Iterator[tuple[CellGrid, FileReport]]:
    """Yield the grid of each of a source's tables, with the report of its warnings and notes."""
    if source.path == IN_MEMORY:
        if not isinstance(preloaded, MemoryTable):
            raise InputError("this config was for a table in memory; set data.path")
        yield preloaded.grid, preloaded.new_file_report()
        return
    for path in locate(source, folder):
        if files.is_stream(path) and isinstance(preloaded, bytes):
            content = preloaded
        else:
            content = files.read_bytes(path, limits.FILE_BYTES)
        yield from grids(files.input_name(path), content, source)


def _distinct_names(selections: Sequence[SelectedSeries], spellings: Iterable[str]) -> list[str]:
    """Return the factors' names in their preferred spellings, refusing duplicates and too many."""
    if len(selections) > limits.FACTORS:
        raise InputError(
            f"there are {len(selections):,} series, more than the limit of {limits.FACTORS:,} factors; "
            "choose some with data.columns"
        )
    preferred = {folded(name): name for name in spellings}
    file_of_name: dict[str, FileReport] = {}
    for selection in selections:
        file = selection.candidates[0].table.file_report
        if other := file_of_name.get(folded(selection.name)):
            advice = "leave one out of data.columns, or set data.rename"
            raise file.error(
                f"the factor {selection.name} is also read from {other.name}; {advice}"
            )
        file_of_name[folded(selection.name)] = file
    return [preferred.get(folded(selection.name), selection.name) for selection in selections]


def _on_one_clock(
    all_series: list[Series], all_observed: Sequence[Observations]
) -> tuple[list[Series], list[str]]:
    """Give the series steps of the same length, and return them with warnings of what that took."""
    sources = [observed.source for observed in all_observed]
    if periods := {source.resample for source in sources if source.resample}:
        warnings: list[str] = []
        if "monthly" not in periods:
            sundays = [source.sunday for source in sources]
            all_series, warnings = clock.with_sundays_placed(all_series, sundays)
        all_series = resampled(all_series, min(periods))  # monthly, if one source asks for it
        return list(map(_after_resampling, all_series, all_observed)), warnings
    _require_one_frequency(all_series, all_observed)
    all_series, warnings = clock.without_weekends(all_series)
    for series, observed in zip(all_series, all_observed, strict=True):
        cleaning.require_enough(observed, len(series))
    return all_series, [*warnings, *screening.repeated_last_periods(all_series)]


def _require_one_frequency(
    all_series: Sequence[Series], all_observed: Sequence[Observations]
) -> None:
    first = all_series[0]
    expected = frequency_of(first.all_dates, first.dated).name
    for series, observed in zip(all_series, all_observed, strict=True):
        frequency = frequency_of(series.all_dates, series.dated).name
        if frequency != expected:
            contrast = f"{series.factor.name} is {frequency} but {first.factor.name} is {expected}"
            if series.dated and first.dated:
                raise observed.error(f"{contrast}; set data.resample to weekly or monthly")
            raise observed.error(f"{contrast}; give both dates, or neither")


def _after_resampling(series: Series, observed: Observations) -> Series:
    """Apply a source's `window` and `periods_per_year` to a resampled series, and check it again."""
    source = observed.source
    series = series[-(source.window or 0) :]
    periods = source.periods_per_year or series.factor.periods_per_year
    series = replace(series, factor=replace(series.factor, periods_per_year=periods))
    cleaning.require_enough(observed, len(series))
    cleaning.require_movement(observed, series)
    return series
