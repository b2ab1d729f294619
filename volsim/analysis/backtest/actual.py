"""Actual P&L beside the portfolio's forecasts, and beside the VaR that was reported for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from volsim.analysis.backtest.coverage import FEWEST_FORECASTS
from volsim.analysis.backtest.levels import VarSeries, date_labels, var_tests
from volsim.analysis.backtest.pnl_file import ActualPnl
from volsim.analysis.backtest.report import PnlTests, ReportedTests, SubjectTests
from volsim.analysis.backtest.rolling import Forecasts, Prediction
from volsim.config.sections import Backtest
from volsim.core.errors import InputError, listing
from volsim.data.frequency import frequency_of, period_of
from volsim.data.history import LONGEST_CLOSURE, Dates, History, date_text
from volsim.numerics.arrays import Flags, Vector

_MOST_SCALE_RATIO = 10  # a file in thousands is far beyond this, and a changing portfolio within it
_OPPOSED_CORRELATION = -0.5


@dataclass(frozen=True)
class Matching:
    """A file's P&L on the dates of the portfolio's forecasts."""

    dates: Dates
    """The date of each forecast."""
    outcome: Vector
    """The actual P&L over each forecast's horizon, or NaN if the file lacks some of it."""
    used: Flags
    """Whether each row of the file is part of some outcome."""
    carried: Flags
    """Whether each row is used although it has no forecast of its own, as on a holiday."""

    @property
    def testable(self) -> bool:
        return int(np.isfinite(self.outcome).sum()) >= FEWEST_FORECASTS

    def forecasts(self, prediction: Prediction, levels: Sequence[float]) -> Forecasts:
        """Return those of the portfolio's forecasts that have an actual P&L, with it as the outcome."""
        outcome = self.outcome[self.dates.searchsorted(prediction.dates)]
        return replace(prediction, outcome=outcome).forecasts(levels).on(np.isfinite(outcome))


def match_dates(pnl: ActualPnl, history: History, settings: Backtest) -> Matching:
    """Add up a file's rows over each forecast's steps, which end on the history's shared dates."""
    if not history.series[0].dated:
        raise InputError(
            f"{pnl.name}: the market data have no dates to match it to; give them dates"
        )
    edges, rows = history.shared_dates[settings.window - 1 :], pnl.dates
    frequency = frequency_of(edges, True).name
    if len(rows) > 1 and (in_file := frequency_of(rows, True).name) != frequency:
        raise InputError(
            f"{pnl.name}: its P&L is {in_file}, but the market data are {frequency}; give a row for "
            "each step of the data"
        )
    ends, periods = edges, rows
    if frequency in ("weekly", "monthly"):  # either may be dated by any of its days
        ends, periods = period_of(edges, frequency), period_of(rows, frequency)
    count = len(edges) - 1
    steps = (ends.searchsorted(periods) - 1).clip(0, count - 1)
    closing = periods == ends[steps + 1]
    # The P&L of a holiday belongs to the next step, but that of a long gap in the data to none.
    short = (np.diff(edges) <= LONGEST_CLOSURE)[steps]
    between = short & (periods > ends[steps]) & (periods < ends[steps + 1])
    inside = (closing | between) & ~np.isnan(pnl.profit)
    totals = np.bincount(steps[inside], pnl.profit[inside], count).astype(float)
    totals[np.bincount(steps[inside & closing], minlength=count) == 0] = np.nan
    outcome = sliding_window_view(totals, settings.horizon).sum(axis=1)
    covered = np.convolve(np.isfinite(outcome), np.ones(settings.horizon)) > 0
    used = inside & covered[steps]
    return Matching(edges[1 : len(outcome) + 1], outcome, used, used & between)


def reported_series(pnl: ActualPnl) -> list[VarSeries]:
    """Return each column of reported VaR, on the dates that have both it and a P&L."""
    series = []
    for var in pnl.reported:
        both = ~np.isnan(pnl.profit + var.values)
        if both.sum() < FEWEST_FORECASTS:
            raise InputError(
                f"{pnl.name}: {both.sum()} dates have both {pnl.column} and {var.column}, and a "
                f"test needs {FEWEST_FORECASTS}; give a longer period"
            )
        series.append(VarSeries(var.level, pnl.dates[both], pnl.profit[both], var.values[both]))
    return series


def require_a_test(pnl: ActualPnl, matching: Matching | None) -> None:
    """Refuse a file that can be compared neither with forecasts nor with a reported VaR."""
    if not pnl.reported and not (matching and matching.testable):
        raise InputError(_why_untested(pnl, matching))


def _why_untested(pnl: ActualPnl, matching: Matching | None) -> str:
    if matching is None:
        return (
            f"{pnl.name}: there is no portfolio whose forecasts its P&L could test; give one with "
            "--portfolio"
        )
    return (
        f"{pnl.name}: its P&L of {_span(pnl.dates)} covers {np.isfinite(matching.outcome).sum()} of "
        f"the forecasts of {_span(matching.dates)}, and a test of the model needs "
        f"{FEWEST_FORECASTS}; extend the data or the P&L, or shorten backtest.window"
    )


def _span(dates: Dates) -> str:
    return f"{date_text(dates[0])} to {date_text(dates[-1])}"


def pnl_tests(pnl: ActualPnl, matching: Matching | None, model: SubjectTests | None) -> PnlTests:
    """Test the reported VaR, and account for every row of the file."""
    blank = np.isnan(pnl.profit)
    used = matching.used if matching else np.zeros(len(blank), bool)
    reported = [
        ReportedTests(
            **dict(var_tests(series, 1)),
            column=var.column,
            first_date=date_text(series.dates[0]),
            last_date=date_text(series.dates[-1]),
            dates_without_var=date_labels(pnl.dates[~blank & np.isnan(var.values)], True),
        )
        for var, series in zip(pnl.reported, reported_series(pnl), strict=True)
    ]
    return PnlTests(
        file=pnl.name,
        column=pnl.column,
        positive="loss" if pnl.holds_losses else "profit",
        var_lag=pnl.var_lag,
        rows=len(blank),
        matched_rows=int(used.sum()),
        carried_dates=date_labels(pnl.dates[matching.carried], True) if matching else [],
        unmatched_dates=date_labels(pnl.dates[~used & ~blank], True),
        blank_dates=date_labels(pnl.dates[blank], True),
        forecasts_without_pnl=int(np.isnan(matching.outcome).sum()) if matching else 0,
        missing_dates=date_labels(_missing(pnl, matching), True) if matching else [],
        model=model,
        reported=reported,
    )


def _missing(pnl: ActualPnl, matching: Matching) -> Dates:
    """Return the dates of the forecasts that have no outcome, though they lie within the file's."""
    within = (matching.dates >= pnl.dates[0]) & (matching.dates <= pnl.dates[-1])
    return np.asarray(matching.dates[within & np.isnan(matching.outcome)])


def pnl_warnings(pnl: ActualPnl, matching: Matching | None, tests: PnlTests) -> Iterator[str]:
    """Yield what the tests of a file leave out."""
    yield from pnl.warnings
    left_out = {"rows without a P&L": tests.blank_dates}
    if tests.model:
        left_out["rows that match no forecast"] = tests.unmatched_dates
        left_out["forecasts within its period that it has no P&L for"] = tests.missing_dates
    else:
        yield f"only the reported VaR is tested. {_why_untested(pnl, matching)}"
    left_out |= {f"rows without a {var.column}": var.dates_without_var for var in tests.reported}
    for what, dates in left_out.items():
        if dates:
            some = listing(map(str, dates), most=3)
            yield f"{pnl.name}: {what} are left out, {len(dates):,} in all: {some}"


def unlike_the_portfolio(name: str, actual: Forecasts, revalued: Forecasts) -> Iterator[str]:
    """Warn if actual P&L seems to have another unit or sign than the positions' on the same dates."""
    expected = revalued.outcome[np.isin(revalued.dates, actual.dates)]
    if not expected.std() or not actual.outcome.std():
        return
    ratio = actual.outcome.std() / expected.std()
    if not 1 / _MOST_SCALE_RATIO < ratio < _MOST_SCALE_RATIO:
        yield (
            f"{name}: its P&L varies {ratio:.3g} times as much as that of today's positions; check "
            "its unit and its currency"
        )
    if (correlation := np.corrcoef(actual.outcome, expected)[0, 1]) < _OPPOSED_CORRELATION:
        yield (
            f"{name}: its P&L has a correlation of {correlation:.2f} with that of today's positions; "
            "check its sign, which is negative for a loss unless the column is headed `loss`"
        )
