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

Columns: TypeAlias = dict[str, list[CandidateSeries]]
"""By measure, or by what one is worked out from."""
Lookup: TypeAlias = Callable[[str], list[CandidateSeries]]
"""The offers with a name, if any."""

_BIPOWER = "bipower"
# Only a table from `volsim realized` has one of these beside NAME and NAME_rv.
_SIGNATURES = ("rsv_down", "rogers_satchell")


def is_own_table(name: str, find: Lookup) -> bool:
    return bool(find(f"{name}_{RV}")) and any(find(f"{name}_{key}") for key in _SIGNATURES)


def measure_columns(
    source: DataSource,
    name: str,
    factors: Mapping[str, list[CandidateSeries]],
    find: Lookup,
    called: Lookup,
) -> Columns:
    """`factors` are the source's, up to and with this one. `called` raises where `find` finds none."""
    columns: Columns = {}
    as_read = factors[name][0].name
    if is_own_table(as_read, find):
        columns = {key: find(f"{as_read}_{key}") for key in (RV, JUMP)}
        for other, (offer, *_) in factors.items():
            pair = find(f"{as_read}_{offer.name}_rcov") or find(f"{offer.name}_{as_read}_rcov")
            columns[folded(covariance_with(other))] = pair
    if pattern := source.covariances:
        for other in factors:
            given, turned = (pair_name(pattern, *pair) for pair in ((name, other), (other, name)))
            if other != name:
                columns[folded(covariance_with(other))] = find(turned) or called(given)
            elif find(given):
                columns[RV] = find(given)
    if source.range:
        columns = {role: [] for role in ranges.Bars._fields}
        for offer in factors[name]:
            for own, index in zip(columns.values(), _bar_columns(offer), strict=True):
                own.append(replace(offer, column=index))
    for key, named in ((RV, source.realized), (JUMP, source.jumps), (_BIPOWER, source.bipower)):
        for factor, column in named.items():
            if folded(factor) == folded(name):
                if key == RV and columns.get(RV) != called(column):
                    columns.pop(JUMP, None)  # those were part of another variance
                columns[key] = called(column)
    return {key: own for key, own in columns.items() if own}


def pair_name(pattern: str, a: str, b: str) -> str:
    return b.join(part.replace("{a}", a) for part in pattern.split("{b}"))


def _bar_columns(offer: CandidateSeries) -> list[int]:
    if (found := ranges.bar_columns(offer.fields())) is None:
        raise offer.table.findings.error(
            f"data.range needs the open, high, low and close of {offer.name}; name the columns so"
        )
    return found


def with_measures(series: Series, columns: Columns, earlier: Sequence[Series]) -> Series:
    if not columns:
        return series
    read = {key: Observations.read(offers) for key, offers in columns.items()}
    measures = {}
    if RV in read:
        measures[RV] = _variances(read[RV], series)
    elif ranges.Bars._fields[0] in read:
        measures[RV] = _from_bars([read[role] for role in ranges.Bars._fields], series)
    else:
        raise InputError(
            f"{series.factor.name} has realized measures but no realized variance; name its column "
            "in data.realized"
        )
    if _BIPOWER in read:
        measures[JUMP] = np.maximum(measures[RV] - _variances(read[_BIPOWER], series), 0)
    elif JUMP in read:
        measures[JUMP] = _scaled(read[JUMP], _rows(read[JUMP], series))
        if (wrong := (measures[JUMP] < 0) | (measures[JUMP] >= measures[RV])).any():
            row = int(_rows(read[JUMP], series)[wrong.argmax()])
            message = "a jump must lie from zero up to below the realized variance; correct it"
            raise read[JUMP].error(message, row)
    for other in earlier:
        key = covariance_with(other.factor.name)
        if own := read.get(folded(key)):
            both = np.isin(series.dates, other.dates)
            measures[key] = np.zeros(len(series))  # only shared dates are ever used
            measures[key][both] = _scaled(own, _rows(own, series, both))
    return series.with_measures(measures)


def _rows(
    measure: Observations, series: Series, wanted: np.ndarray | slice = slice(None)
) -> np.ndarray:
    dates = series.dates[wanted]
    if (absent := ~np.isin(dates, measure.dates)).any():
        when = f"on {date_text(dates[absent.argmax()])}" if series.dated else "in some rows"
        raise measure.error(
            f"{series.factor.name} has a value {when} but this has none; remove the row"
        )
    return measure.dates.searchsorted(dates)


def _scaled(measure: Observations, rows: np.ndarray) -> Vector:
    return np.asarray(measure.values[rows] / (10_000 if measure.source.percent else 1))


def _require_positive(observed: Observations, rows: np.ndarray, what: str) -> None:
    if (wrong := observed.values[rows] <= 0).any():
        raise observed.error(f"{what} must be positive; remove the row", int(rows[wrong.argmax()]))


def _variances(measure: Observations, series: Series) -> Vector:
    rows = _rows(measure, series)
    _require_positive(measure, rows, "a realized variance")
    return _scaled(measure, rows)


def _from_bars(prices: Sequence[Observations], series: Series) -> Vector:
    source, findings = prices[0].source, prices[0].offers[0].table.findings
    assert source.range is not None
    if series.factor.kind != "price" or source.returns:
        raise findings.error("data.range is for prices; remove it, or set data.kind: prices")
    for own in prices:
        _require_positive(own, _rows(own, series), "a price")
    bars, mended = ranges.Bars(*(own.values[_rows(own, series)] for own in prices)).widened()
    variances, raised = ranges.positive(ranges.ESTIMATORS[source.range](bars))
    if not variances.min() > 0:
        raise findings.error(f"the bars of {series.factor.name} have no range; remove data.range")
    if mended:
        findings.warn(
            f"on {mended:,} days the range did not hold the open or close, and was widened"
        )
    if raised:
        findings.warn(
            f"on {raised:,} days {source.range} is zero, and was raised to its first percentile"
        )
    return variances
