"""From a config's sources to a history.

    files -> grids of text -> tables -> offers of series -> observations -> series

Whatever is worked out along the way has a config key that settles it, and where a file can be
read in two ways the reader stops and names that key.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volsim.core import files, limits
from volsim.core.errors import InputError
from volsim.data import cleaning, screening
from volsim.data.candidates import offers
from volsim.data.formats import grids, locate
from volsim.data.frames import IN_MEMORY, MemoryTable, Preloaded
from volsim.data.frequency import frequency_of, resampled
from volsim.data.grid import CellGrid, Findings
from volsim.data.history import History, Series
from volsim.data.measures import with_measures
from volsim.data.observations import Observations
from volsim.data.selection import Choice, choose
from volsim.data.source import DataSource
from volsim.data.table import read_table
from volsim.data.vocabulary import folded


@dataclass(frozen=True)
class Reading:
    history: History
    findings: list[Findings]
    """Of each file."""


def read_history(
    sources: Sequence[DataSource],
    folder: Path,
    piped: Preloaded | None = None,
    spellings: Iterable[str] = (),
    is_level: Callable[[str], bool] = lambda name: False,
    lenient: bool = False,
) -> Reading:
    """`piped` is a table in memory, or standard input if it has been read already.

    A factor whose name differs from one of `spellings` only in case or spacing takes that spelling.
    Where a source gives no `kind`, `is_level` tells levels from prices. A `lenient` reading
    leaves out, with a warning, the series that no model could take.
    """
    findings: list[Findings] = []
    choices = [
        choice
        for source in sources
        for choice in _choices(source, folder, piped, len(sources) > 1, findings)
    ]
    names = _distinct_names(choices, spellings)
    series: list[Series] = []
    observed, left_out = [], []
    for name, choice in zip(names, choices, strict=True):
        own = Observations.read(choice.offers)
        try:
            one = cleaning.to_series(name, own, is_level(name))
            cleaning.require_movement(own, one)
        except cleaning.UnusableError as error:
            left_out.append(f"{str(error).partition('; ')[0]}; it is left out")
            if not lenient or len(left_out) == len(names):
                raise
            continue
        series.append(with_measures(one, choice.measures, series))
        observed.append(own)
    screened = [
        w
        for one, own in zip(series, observed, strict=True)
        for w in screening.screen(one, own.source)
    ]
    series = _on_one_frequency(series, observed)
    warnings = [
        *(w for file in findings for w in file.warnings),
        *left_out,
        *screened,
        *screening.early_ends(series),
    ]
    return Reading(History(tuple(series), tuple(dict.fromkeys(warnings))), findings)


def _choices(
    source: DataSource,
    folder: Path,
    piped: Preloaded | None,
    several: bool,
    findings: list[Findings],
) -> list[Choice]:
    tables = [
        read_table(grid, source, file_findings)
        for grid, file_findings in _source_grids(source, folder, piped)
    ]
    findings += [table.findings for table in tables]
    offered = [offer for table in tables for offer in offers(table, several or len(tables) > 1)]
    return choose(source, offered, tables[0].findings.name if len(tables) == 1 else source.path)


def _source_grids(
    source: DataSource, folder: Path, piped: Preloaded | None
) -> Iterator[tuple[CellGrid, Findings]]:
    """Yield the grid of each of a source's tables, with the findings about it."""
    if source.path == IN_MEMORY:
        if not isinstance(piped, MemoryTable):
            raise InputError("this config was for a table in memory; set data.path")
        yield piped.grid, piped.new_findings()
        return
    for path in locate(source, folder):
        if files.is_stream(path) and isinstance(piped, bytes):
            content = piped
        else:
            content = files.read_bytes(path, limits.FILE_BYTES)
        yield from grids(files.input_name(path), content, source)


def _distinct_names(choices: Sequence[Choice], spellings: Iterable[str]) -> list[str]:
    if len(choices) > limits.FACTORS:
        raise InputError(
            f"there are {len(choices):,} series, more than the limit of {limits.FACTORS:,} factors; "
            "choose some with data.columns"
        )
    preferred = {folded(name): name for name in spellings}
    seen: dict[str, Findings] = {}
    for choice in choices:
        file = choice.offers[0].table.findings
        if other := seen.get(folded(choice.name)):
            advice = "leave one out of data.columns, or set data.rename"
            raise file.error(f"the factor {choice.name} is also read from {other.name}; {advice}")
        seen[folded(choice.name)] = file
    return [preferred.get(folded(choice.name), choice.name) for choice in choices]


def _on_one_frequency(series: list[Series], observed: Sequence[Observations]) -> list[Series]:
    sources = [own.source for own in observed]
    if wanted := {source.resample for source in sources if source.resample}:
        series = resampled(series, min(wanted))  # monthly, if one source asks for it
        for index, (one, own) in enumerate(zip(series, observed, strict=True)):
            one = one[-(own.source.window or 0) :]
            periods = own.source.periods_per_year or one.factor.periods_per_year
            series[index] = one = replace(one, factor=replace(one.factor, periods_per_year=periods))
            cleaning.require_enough(own, len(one))
            cleaning.require_movement(own, one)
        return series
    frequencies = [frequency_of(one.all_dates, one.dated).name for one in series]
    for one, own, frequency in zip(series, observed, frequencies, strict=True):
        if frequency != frequencies[0]:
            contrast = (
                f"{one.factor.name} is {frequency} but {series[0].factor.name} is {frequencies[0]}"
            )
            dated = one.dated and series[0].dated
            advice = (
                "set data.resample to weekly or monthly" if dated else "give both dates, or neither"
            )
            raise own.error(f"{contrast}; {advice}")
    return series
