"""Signs that a series which can be read is nevertheless wrong."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from volsim.core.errors import listing
from volsim.data.frequency import frequency_of
from volsim.data.history import Series, date_text
from volsim.data.source import DataSource

# Yearly volatilities. Hardly a market exceeds the first, and only a peg stays under the second.
_WILDEST, _CALMEST = 2.0, 0.005
_STALE_RUN = {"price": 5, "level": 10}
_SPLIT = math.log(1.45)  # just under three for two
_DECIMAL_SLIP = math.log(8)
_OUTLIER = 10  # times the usual size of a change
_LONGEST_HOLIDAY = 14  # days
_MISSED_STEPS = 3.5


def screen(series: Series, source: DataSource) -> Iterator[str]:
    for check in (_wrong_unit(series, source), _stale_runs(series), _leaps(series), _gaps(series)):
        yield from (f"{series.factor.name}: {message}" for message in check)


def early_ends(everything: Sequence[Series]) -> Iterator[str]:
    latest = max(everything, key=lambda series: series.dates[-1].item())
    for series in everything:
        if series.dates[-1] < latest.dates[-1]:
            ends = f"on {series.last_date}, before {latest.factor.name} on {latest.last_date}"
            ends = ends if series.dated else f"before {latest.factor.name}"
            yield f"{series.factor.name}: ends {ends}; its paths start from that older value"


def looks_like_percent(series: Series) -> bool:
    return _yearly_volatility(series) > _WILDEST


def _yearly_volatility(series: Series) -> float:
    return float(series.changes.std()) * math.sqrt(series.factor.periods_per_year)


def _when(series: Series, index: int) -> str:
    return date_text(series.dates[index]) if series.dated else f"change {index + 1}"


def _wrong_unit(series: Series, source: DataSource) -> Iterator[str]:
    if not source.returns:
        return
    volatility = f"a volatility of {_yearly_volatility(series):.2%} a year"
    if series.changes.min() > 0:
        yield "every return is positive; if these are prices or levels, change data.kind"
    elif not source.percent and looks_like_percent(series):
        yield f"{volatility} suggests returns in percent; if so, set data.percent: true"
    elif source.percent and _yearly_volatility(series) < _CALMEST:
        yield f"{volatility} suggests decimal returns; if so, set data.percent: false"


def _stale_runs(series: Series) -> Iterator[str]:
    edges = np.diff(np.concatenate([[0], series.changes == 0, [0]])).nonzero()[0]
    starts, lengths = edges[::2], edges[1::2] - edges[::2]
    if count := int((lengths >= _STALE_RUN[series.factor.kind]).sum()):
        longest = (
            f"unchanged for {lengths.max()} steps from {_when(series, starts[lengths.argmax()])}"
        )
        yield f"{longest}{f', the longest of {count} stale runs' * (count > 1)}; check the feed"


def _leaps(series: Series) -> Iterator[str]:
    sizes = abs(series.changes)
    suspect = sizes > _OUTLIER * np.median(sizes[sizes > 0])
    if series.factor.kind == "price":
        suspect &= sizes > _SPLIT
    else:
        with np.errstate(all="ignore"):
            ratios = abs(np.log(series.levels[1:] / series.levels[:-1]))
        suspect &= (ratios > _DECIMAL_SLIP) & (sizes > np.median(abs(series.levels)) / 2)
    if suspect.any():
        price = series.factor.kind == "price"
        moves = (
            f"{f'{math.expm1(min(series.changes[i], 50)):+.0%}' if price else f'{series.changes[i]:+g}'}"
            f" on {_when(series, i)}"
            for i in suspect.nonzero()[0].tolist()
        )
        yield f"the move of {listing(moves, most=3)} looks like a split or a misplaced decimal point"


def _gaps(series: Series) -> Iterator[str]:
    if not series.dated:
        return
    dates = series.all_dates
    days = np.diff(dates) / np.timedelta64(1, "D")
    usual = frequency_of(dates, dated=True).days
    if count := int((days > max(_LONGEST_HOLIDAY, _MISSED_STEPS * usual)).sum()):
        at = int(days.argmax())
        gap = f"a gap of {days[at]:.0f} days from {date_text(dates[at])} to {date_text(dates[at + 1])}"
        yield f"{gap}{f', the longest of {count},' * (count > 1)} counts as one step"
