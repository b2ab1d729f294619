"""A factor's realized measures: which columns hold them, and lining them up with its changes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from volsim.core.errors import InputError
from volsim.data import ranges
from volsim.data.candidates import CandidateSeries
from volsim.data.history import JUMP, RV, Series, covariance_with, date_text
from volsim.data.observations import Observations
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded
from volsim.numerics.arrays import Vector

MeasureColumns: TypeAlias = dict[str, list[CandidateSeries]]
"""The candidates that hold each measure, or each input from which one is computed, by its name."""
Lookup: TypeAlias = Callable[[str], list[CandidateSeries]]
"""A function that returns the candidates with a given name."""

_BIPOWER = "bipower"
# Only a table from `volsim realized` has one of these beside NAME and NAME_rv.
_SIGNATURES = ("rsv_down", "rogers_satchell")


def is_realized_table(name: str, find: Lookup) -> bool:
    """Tell whether a series has beside it the columns that `volsim realized` writes."""
    return bool(find(f"{name}_{RV}")) and any(find(f"{name}_{key}") for key in _SIGNATURES)


def measure_columns(
    source: DataSource,
    name: str,
    factors: Mapping[str, list[CandidateSeries]],
    find: Lookup,
    called: Lookup,
) -> MeasureColumns:
    """Return the columns that hold the realized measures of the factor called `name`.

    `factors` holds the source's factors up to and including this one. `find` and `called` both look
    up a column, but for an unknown name `find` returns nothing and `called` raises InputError.
    """
    columns: MeasureColumns = {}
    name_in_file = factors[name][0].name
    if is_realized_table(name_in_file, find):
        columns = {key: find(f"{name_in_file}_{key}") for key in (RV, JUMP)}
        for other, (candidate, *_) in factors.items():
            forward = f"{name_in_file}_{candidate.name}_rcov"
            backward = f"{candidate.name}_{name_in_file}_rcov"
            columns[folded(covariance_with(other))] = find(forward) or find(backward)
    if pattern := source.covariances:
        for other in factors:
            forward = pair_name(pattern, name, other)
            backward = pair_name(pattern, other, name)
            if other != name:
                columns[folded(covariance_with(other))] = find(backward) or called(forward)
            elif find(forward):
                columns[RV] = find(forward)
    if source.range:
        columns = {role: [] for role in ranges.Bars._fields}
        for candidate in factors[name]:
            for role, index in zip(columns, _bar_columns(candidate), strict=True):
                columns[role].append(replace(candidate, column=index))
    for key, configured in (
        (RV, source.realized),
        (JUMP, source.jumps),
        (_BIPOWER, source.bipower),
    ):
        for factor, column in configured.items():
            if folded(factor) == folded(name):
                if key == RV and columns.get(RV) != called(column):
                    columns.pop(JUMP, None)  # those were part of another variance
                columns[key] = called(column)
    return {key: candidates for key, candidates in columns.items() if candidates}


def pair_name(pattern: str, a: str, b: str) -> str:
    """Return a column's name from a pattern in which {a} and {b} stand for two factors."""
    return b.join(part.replace("{a}", a) for part in pattern.split("{b}"))


def _bar_columns(candidate: CandidateSeries) -> list[int]:
    if (columns := ranges.bar_columns(candidate.fields())) is None:
        raise candidate.table.file_report.error(
            f"data.range needs the open, high, low and close of {candidate.name}; name the columns so"
        )
    return columns


def with_measures(series: Series, columns: MeasureColumns, earlier: Sequence[Series]) -> Series:
    """Return a series with its realized measures, including covariances with `earlier` series."""
    if not columns:
        return series
    observed = {key: Observations.read(candidates) for key, candidates in columns.items()}
    measures = {}
    if RV in observed:
        measures[RV] = _variances(observed[RV], series)
    elif ranges.Bars._fields[0] in observed:
        measures[RV] = _from_bars([observed[role] for role in ranges.Bars._fields], series)
    else:
        raise InputError(
            f"{series.factor.name} has realized measures but no realized variance; name its column "
            "in data.realized"
        )
    if _BIPOWER in observed:
        measures[JUMP] = np.maximum(measures[RV] - _variances(observed[_BIPOWER], series), 0)
    elif JUMP in observed:
        measures[JUMP] = _scaled(observed[JUMP], _rows(observed[JUMP], series))
        if (wrong := (measures[JUMP] < 0) | (measures[JUMP] >= measures[RV])).any():
            row = int(_rows(observed[JUMP], series)[wrong.argmax()])
            message = "a jump must lie from zero up to below the realized variance; correct it"
            raise observed[JUMP].error(message, row)
    for other in earlier:
        key = covariance_with(other.factor.name)
        if covariances := observed.get(folded(key)):
            shared = np.isin(series.dates, other.dates)
            measures[key] = np.zeros(len(series))  # only shared dates are ever used
            measures[key][shared] = _scaled(covariances, _rows(covariances, series, shared))
    return series.with_measures(measures)


def _rows(
    measure: Observations, series: Series, wanted: np.ndarray | slice = slice(None)
) -> np.ndarray:
    """Return the measure's index of each wanted date of a series, refusing a date that it lacks."""
    dates = series.dates[wanted]
    if (absent := ~np.isin(dates, measure.dates)).any():
        when = f"on {date_text(dates[absent.argmax()])}" if series.dated else "in some rows"
        raise measure.error(
            f"{series.factor.name} has a value {when} but this has none; remove the row"
        )
    return measure.dates.searchsorted(dates)


def _scaled(measure: Observations, rows: np.ndarray) -> Vector:
    """Return a measure's values at these rows as decimals, converted from percent squared if need be."""
    scale = 10_000 if measure.source.percent else 100 if measure.percent_signs else 1
    return np.asarray(measure.values[rows] / scale)


def _require_positive(observed: Observations, rows: np.ndarray, what: str) -> None:
    if (wrong := observed.values[rows] <= 0).any():
        raise observed.error(f"{what} must be positive; remove the row", int(rows[wrong.argmax()]))


def _variances(measure: Observations, series: Series) -> Vector:
    """Return a realized variance on the dates of a series, checking that it is positive."""
    rows = _rows(measure, series)
    _require_positive(measure, rows, "a realized variance")
    return _scaled(measure, rows)


def _from_bars(prices: Sequence[Observations], series: Series) -> Vector:
    """Return the range estimate of each day's variance, given its open, high, low and close."""
    source, file_report = prices[0].source, prices[0].candidates[0].table.file_report
    assert source.range is not None
    if series.factor.kind != "price" or source.returns:
        raise file_report.error("data.range is for prices; remove it, or set data.kind: prices")
    for field in prices:
        _require_positive(field, _rows(field, series), "a price")
    bars = ranges.Bars(*(field.values[_rows(field, series)] for field in prices))
    bars, widened = bars.widened()
    variances, raised = ranges.floor_zeros(ranges.ESTIMATORS[source.range](bars))
    if not variances.min() > 0:
        raise file_report.error(
            f"the bars of {series.factor.name} have no range; remove data.range"
        )
    if widened:
        file_report.warn(
            f"on {widened:,} days the range did not hold the open or close, and was widened"
        )
    if raised:
        file_report.warn(
            f"on {raised:,} days {source.range} is zero, and was raised to its first percentile"
        )
    return variances
