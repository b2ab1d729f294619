"""Warnings about a series that can be read but may nevertheless be wrong."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from volsim.core.errors import listing
from volsim.data.frequency import frequency_of, period_of
from volsim.data.history import Series, date_text
from volsim.data.source import DataSource

# Yearly volatilities. Hardly a market exceeds the first, and only a peg stays under the second.
_MAX_VOLATILITY, _MIN_VOLATILITY = 2.0, 0.005
_STALE_RUN = {"price": 5, "level": 10}  # unchanged steps in a row
_TICKS_FROM_ZERO, _SHARE_OF_PEAK, _OFTEN_UNCHANGED = 25, 0.5, 0.25  # of a rate that rests at zero
_SPLIT = math.log(1.45)  # just under three for two
_DECIMAL_SLIP = math.log(8)  # just under a factor of ten
_OUTLIER = 10  # times the median absolute change
# A smaller split, down to five for four, must stand far out from the steps around it.
_SMALL_SPLIT, _SMALL_SPLIT_OUTLIER, _NEIGHBOURS = math.log(1.2), 15, 30
_UNCHANGED_SHARE = 0.03  # of a price's steps; filled holidays come to a little more
_LONGEST_HOLIDAY = 14  # days
_MISSED_STEPS = 3.5  # a gap is longer than this many usual steps


def screen(series: Series, source: DataSource) -> Iterator[str]:
    """Yield warnings about a series' unit, stale values, suspect moves and gaps."""
    for check in (
        _wrong_unit(series, source),
        _stale_runs(series),
        _suspect_moves(series),
        _gaps(series),
    ):
        yield from (f"{series.factor.name}: {message}" for message in check)


def early_ends(all_series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each series that ends before the latest one."""
    latest = max(all_series, key=lambda series: series.dates[-1].item())
    for series in all_series:
        if series.dates[-1] < latest.dates[-1]:
            ends = f"on {series.last_date}, before {latest.factor.name} on {latest.last_date}"
            ends = ends if series.dated else f"before {latest.factor.name}"
            yield f"{series.factor.name}: ends {ends}; its paths start from that older value"


def unchanged_shares(all_series: Sequence[Series]) -> Iterator[str]:
    """Yield one warning for all the prices that often repeat the one before."""
    prices = [series for series in all_series if series.factor.kind == "price"]
    shares = {series.factor.name: float(np.mean(series.changes == 0)) for series in prices}
    often = sorted((n for n in shares if shares[n] >= _UNCHANGED_SHARE), key=lambda n: -shares[n])
    if often:
        yield (
            f"prices are unchanged on {listing(f'{shares[n]:.0%} of the dates of {n}' for n in often)}; "
            "that weakens correlations, so if holidays were filled in, leave those cells empty"
        )


def repeated_last_periods(all_series: Sequence[Series]) -> Iterator[str]:
    """Yield a warning for each weekly or monthly series whose last two rows share a period."""
    for series in all_series:
        frequency = frequency_of(series.all_dates, series.dated)
        if frequency.name not in ("weekly", "monthly"):
            continue
        dates = series.dates[-2:]
        days = (dates[1] - dates[0]) / np.timedelta64(1, "D")
        if days < 0.75 * frequency.days or not np.ptp(period_of(dates, frequency.name)):
            yield (
                f"{series.factor.name}: the last row, {series.last_date}, comes only {days:.0f} days "
                f"after the one before, yet counts as a whole {frequency.name.removesuffix('ly')}; "
                f"remove it, or set data.resample: {frequency.name}"
            )


def looks_like_percent(series: Series) -> bool:
    """Tell whether returns are so volatile that they are probably in percent."""
    return _yearly_volatility(series) > _MAX_VOLATILITY


def _yearly_volatility(series: Series) -> float:
    return float(series.changes.std()) * math.sqrt(series.factor.periods_per_year)


def _when(series: Series, index: int) -> str:
    return date_text(series.dates[index]) if series.dated else f"change {index + 1}"


def _wrong_unit(series: Series, source: DataSource) -> Iterator[str]:
    """Yield a warning if returns look like prices, or contradict `data.percent`."""
    if not source.returns:
        return
    volatility = f"a volatility of {_yearly_volatility(series):.2%} a year"
    if series.changes.min() > 0:
        yield "every return is positive; if these are prices or levels, change data.kind"
    elif not source.percent and looks_like_percent(series):
        yield f"{volatility} suggests returns in percent; if so, set data.percent: true"
    elif source.percent and _yearly_volatility(series) < _MIN_VOLATILITY:
        yield f"{volatility} suggests decimal returns; if so, set data.percent: false"


def _stale_runs(series: Series) -> Iterator[str]:
    """Yield a warning if the series stays unchanged for many steps in a row."""
    edges = np.diff(np.concatenate([[0], series.changes == 0, [0]])).nonzero()[0]
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    for run in np.flatnonzero(lengths >= _STALE_RUN[series.factor.kind]):
        if _rests_at_zero(series, starts[run], starts[run] + lengths[run]):
            lengths[run] = 0
    if count := int((lengths >= _STALE_RUN[series.factor.kind]).sum()):
        first = _when(series, starts[lengths.argmax()])
        longest = f"unchanged for {lengths.max()} observations from {first}"
        if count > 1:
            longest += f", the longest of {count} stale runs"
        yield f"{longest}; check the feed"


def _rests_at_zero(series: Series, start: int, stop: int) -> bool:
    """Tell whether a run of unchanged steps is that of a level which policy holds near zero.

    Such a rate moves by less than its last digit, so the values around the run often repeat too.
    """
    changes = series.changes
    around = np.append(changes[:start][-_NEIGHBOURS:], changes[stop:][:_NEIGHBOURS])
    if series.factor.kind != "level" or not around.any():
        return False
    tick, level = abs(changes[changes != 0]).min(), abs(series.levels[start])
    near_zero = level <= min(_TICKS_FROM_ZERO * tick, _SHARE_OF_PEAK * abs(series.levels).max())
    return bool(near_zero and np.mean(around == 0) >= _OFTEN_UNCHANGED)


def _suspect_moves(series: Series) -> Iterator[str]:
    """Yield a warning if some moves look like splits or misplaced decimal points."""
    abs_changes = abs(series.changes)
    suspect = abs_changes > _OUTLIER * np.median(abs_changes[abs_changes > 0])
    if series.factor.kind == "price":
        suspect &= abs_changes > _SPLIT
        for index in np.flatnonzero(abs_changes > _SMALL_SPLIT).tolist():
            suspect[index] |= abs_changes[index] > _SMALL_SPLIT_OUTLIER * _size_around(
                series, index
            )
    else:
        with np.errstate(all="ignore"):
            ratios = abs(np.log(series.levels[1:] / series.levels[:-1]))
        suspect &= (ratios > _DECIMAL_SLIP) & (abs_changes > np.median(abs(series.levels)) / 2)
    if suspect.any():
        moves = (_move_text(series, index) for index in suspect.nonzero()[0].tolist())
        yield (
            f"the move of {listing(moves, most=3)} looks like a split or a misplaced decimal point; "
            "correct the file, unless it really happened"
        )


def _size_around(series: Series, index: int) -> float:
    """Return the root mean square of the changes on both sides of one."""
    first = max(0, index - _NEIGHBOURS)
    around = np.delete(series.changes[first : index + _NEIGHBOURS + 1], index - first)
    return math.sqrt(np.mean(around**2))


def _move_text(series: Series, index: int) -> str:
    """Describe a change with its date: a price's as a percentage, and a level's as a difference."""
    change = series.changes[index]
    if series.factor.kind == "price":  # the cap keeps the exponential from overflowing
        return f"{math.expm1(min(change, 50)):+.0%} on {_when(series, index)}"
    return f"{change:+g} on {_when(series, index)}"


def _gaps(series: Series) -> Iterator[str]:
    """Yield a warning if some dates lie much further apart than usual."""
    if not series.dated:
        return
    dates = series.all_dates
    days = np.diff(dates) / np.timedelta64(1, "D")
    usual = frequency_of(dates, dated=True).days
    if count := int((days > max(_LONGEST_HOLIDAY, _MISSED_STEPS * usual)).sum()):
        longest = int(days.argmax())
        start, end = date_text(dates[longest]), date_text(dates[longest + 1])
        gap = f"a gap of {days[longest]:.0f} days from {start} to {end}"
        if count > 1:
            gap += f", the longest of {count},"
        yield f"{gap} counts as one step; data.start can leave it out"
