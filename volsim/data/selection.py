"""Selecting a source's factors among the candidate series of its files."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from volsim.core.errors import InputError, suggestion
from volsim.data.candidates import CandidateSeries
from volsim.data.measures import MeasureColumns, is_realized_table, measure_columns, pair_name
from volsim.data.source import DataSource
from volsim.data.vocabulary import PRICE_FIELDS, folded, is_generic, word


@dataclass(frozen=True)
class SelectedSeries:
    """A factor's name, with the candidates that hold its values and its realized measures."""

    name: str
    candidates: list[CandidateSeries]
    measures: MeasureColumns


def select_series(
    source: DataSource, candidates: Sequence[CandidateSeries], label: str
) -> list[SelectedSeries]:
    """Return the series that a source's `columns` asks for, or else its default ones, after renaming.

    `label` names the source in errors.
    """
    index = _CandidateIndex(candidates, label)
    if source.columns:
        named = [
            (name.strip(), candidate) for name in source.columns for candidate in index.called(name)
        ]
    else:
        measures = _measure_candidates(source, candidates, index)
        named = [
            (candidate.name, candidate)
            for candidate in candidates
            if candidate.by_default and candidate not in measures
        ]
        for _, candidate in named:
            if candidate.ambiguity:
                raise candidate.ambiguity
    if not named:
        raise InputError(
            f"{label}: there is no series of numbers; check data.start, data.end and data.separator"
        )

    several_files = len({id(candidate.table.file_report) for candidate in candidates}) > 1
    if several_files:  # Close in a file for each ticker means each ticker's close
        named = [(_by_file(name, candidate, source), candidate) for name, candidate in named]
    _require_known(source.rename, [name for name, _ in named], "data.rename", label)
    renames = {folded(old): new for old, new in source.rename.items()}
    groups: dict[str, list[CandidateSeries]] = {}
    for name, candidate in named:
        group = groups.setdefault(renames.get(folded(name), name), [])
        if any(other.table.file_report is candidate.table.file_report for other in group):
            raise candidate.table.file_report.error(f"{name} appears twice; remove or rename one")
        group.append(candidate)
    for key in ("realized", "jumps", "bipower"):
        _require_known(getattr(source, key), list(groups), f"data.{key}", label)
    selections, factors_so_far = [], {}
    for name, group in groups.items():
        factors_so_far[name] = group
        columns = measure_columns(source, name, factors_so_far, index.find, index.called)
        selections.append(SelectedSeries(name, group, columns))
    return selections


def _measure_candidates(
    source: DataSource, candidates: Sequence[CandidateSeries], index: "_CandidateIndex"
) -> set[CandidateSeries]:
    """Return the candidates that are realized measures of other series, and so are not factors."""
    configured = (*source.realized.values(), *source.jumps.values(), *source.bipower.values())
    measures = {candidate for column in configured for candidate in index.called(column)}
    owners = {
        candidate.name for candidate in candidates if is_realized_table(candidate.name, index.find)
    }
    prefixes = tuple(f"{name}_" for name in owners)
    measures |= {
        candidate
        for candidate in candidates
        if candidate.name.startswith(prefixes) and candidate.name not in owners
    }
    if source.covariances:
        renames = {folded(old): new for old, new in source.rename.items()}
        names = [renames.get(folded(candidate.name), candidate.name) for candidate in candidates]
        factors = [name for name in names if index.find(pair_name(source.covariances, name, name))]
        for a, b in itertools.product(factors or names, repeat=2):
            measures.update(index.find(pair_name(source.covariances, a, b)))
    return measures


class _CandidateIndex:
    """The candidates of a source, indexed by name."""

    def __init__(self, candidates: Sequence[CandidateSeries], label: str) -> None:
        self._candidates, self._label = candidates, label
        self._by_folded: dict[str, list[CandidateSeries]] = {}
        for candidate in candidates:
            self._by_folded.setdefault(folded(candidate.name), []).append(candidate)

    def find(self, name: str) -> list[CandidateSeries]:
        """Return the candidates with a name as `called` does, or none if the name is unknown."""
        return self.called(name) if folded(name) in self._by_folded else []

    def called(self, name: str) -> list[CandidateSeries]:
        """Return the candidates with a name. Raises InputError if there are none.

        Within each table the exact spelling wins, and failing that any case and spacing will do.
        """
        alike = self._by_folded.get(folded(name))
        if not alike:
            advice = suggestion(name, (candidate.name for candidate in self._candidates))
            raise InputError(f"{self._label}: there is no column {name}; {advice}")
        exact_tables = {id(candidate.table) for candidate in alike if candidate.name == name}
        matches = [
            candidate
            for candidate in alike
            if candidate.name == name or id(candidate.table) not in exact_tables
        ]
        unique = {
            (id(candidate.table), candidate.column, id(candidate.rows)): candidate
            for candidate in matches
        }
        return list(unique.values())


def _by_file(name: str, candidate: CandidateSeries, source: DataSource) -> str:
    """Return a series' name, with the file's name in place of or before a field such as Close."""
    stem = candidate.table.file_report.stem
    names_a_field = is_generic(name) or word(name) in PRICE_FIELDS
    if (candidate.by_default and not source.columns) or not names_a_field:
        return name
    return stem if len(source.columns or ()) == 1 else f"{stem} {name}"


def _require_known(keys: dict[str, str], names: list[str], setting: str, label: str) -> None:
    """Raise InputError if a key of the config's `setting` is not among the names that were read."""
    known = set(map(folded, names))
    for key in keys:
        if folded(key) not in known:
            raise InputError(
                f"{label}: {setting} names {key}, which is not read; {suggestion(key, names)}"
            )
