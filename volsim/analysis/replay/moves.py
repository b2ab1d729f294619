"""How the held factors moved between the dates that they share."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from volsim.core.errors import InputError, listing
from volsim.data.history import LONGEST_CLOSURE, MOST_MISSED_STEPS, Dates, History, date_text
from volsim.models.curves.history import yield_table
from volsim.numerics.arrays import Cube, Flags, Integers, Matrix
from volsim.portfolio.market import Today, gains_of


class HistoricalMoves:
    """The history of some factors on their shared dates, as moves from today's market.

    A curve that is held as a whole, or through a column written from it, counts as one factor. It
    has every date with most of its tenors, so a gap in one tenor costs no date.
    """

    def __init__(self, history: History, today: Today, held: Sequence[str]) -> None:
        self.today, self.held = today, held
        series = {each.factor.name: each for each in history.series}
        self._curves = {
            name: curve
            for name, curve in today.curves.items()
            if curve.maturities.keys() <= {*held} or curve.derived(name).keys() & held
        }
        tables: dict[str, tuple[Dates, Matrix]] = {}
        in_curves: set[str] = set()
        for name, curve in self._curves.items():
            dates, yields = yield_table([series[tenor] for tenor in curve.maturities])
            usable = 2 * np.isfinite(yields).sum(axis=0) > len(yields)
            tables[name] = dates[usable], yields[:, usable]
            in_curves |= {*curve.maturities, *curve.derived(name)}
        self._others = [name for name in held if name not in in_curves]
        for name in self._others:
            each = series[name]
            sums = np.append(0.0, each.changes.cumsum())
            tables[name] = np.append(each.beginning, each.dates), sums[None]
        self.calendars = {name: dates for name, (dates, _) in tables.items()}
        """The dates of each curve, and of each factor outside the curves."""
        self.dates: Dates = functools.reduce(np.intersect1d, self.calendars.values())
        if len(self.dates) < 2:
            raise InputError(
                f"{listing(tables)} share fewer than two dates, so there is no move to replay; give "
                "them histories that overlap"
            )
        self._values = {
            name: values[:, dates.searchsorted(self.dates)]
            for name, (dates, values) in tables.items()
        }
        self.dated = history.series[0].dated
        # A series of returns does not tell the date from which its first one runs.
        self._opens_on_a_date = any(self.dates[0] in series[name].all_dates for name in series)
        self._never_negative = [
            name
            for name in held
            if series[name].factor.kind == "level" and series[name].levels.min() >= 0
        ]

    def label(self, row: int) -> str | int | None:
        """Return what a result calls one of the dates."""
        if not self.dated:
            return row
        return date_text(self.dates[row]) if row or self._opens_on_a_date else None

    @functools.cached_property
    def gaps(self) -> Flags:
        """For each step, whether it bridges a hole in the data and is no step of the usual length."""
        lengths = np.diff(self.dates)
        usual = np.sort(lengths)[len(lengths) // 2]
        return np.asarray((lengths > LONGEST_CLOSURE) & (lengths > MOST_MISSED_STEPS * usual))

    def gains(self, starts: Integers, steps: Sequence[int]) -> dict[int, Matrix]:
        """Return each held factor's gains by window and step, under its position in today's market."""
        today, ends, gains = self.today, np.add.outer(starts, steps), {}
        for name in self._others:
            sums, kind = self._values[name][0], today.factors[today.index(name)].kind
            gains[name] = gains_of(sums[ends] - sums[starts, None], kind)
        for name, curve in self._curves.items():
            gains |= dict(zip(curve.maturities, self._shifts(name, starts, steps), strict=True))
            if curve.derived(name).keys() & self.held:
                gains |= self._written_columns(name, starts, steps)
        return {today.index(name): gains[name] for name in self.held}

    def _shifts(self, curve: str, starts: Integers, steps: Sequence[int]) -> Cube:
        """Return a curve's moves by tenor, window and step.

        It is a missing move that is interpolated in maturity, and not a missing yield, because the
        yield would jump on the day that its tenor is quoted again.
        """
        yields = self._values[curve]
        shifts = yields[:, np.add.outer(starts, steps)] - yields[:, starts, None]
        flat = shifts.reshape(len(yields), -1)
        known = np.isfinite(flat)
        incomplete = np.flatnonzero(~known.all(axis=0))
        maturities = np.array([*self._curves[curve].maturities.values()])
        patterns, pattern_of = np.unique(known[:, incomplete], axis=1, return_inverse=True)
        for number, tenors in enumerate(patterns.T):
            columns = incomplete[pattern_of.ravel() == number]
            weights = [np.interp(maturities, maturities[tenors], x) for x in np.eye(tenors.sum())]
            flat[:, columns] = np.transpose(weights) @ flat[np.ix_(tenors, columns)]
        return np.asarray(flat.reshape(shifts.shape))

    def _written_columns(
        self, name: str, starts: Integers, steps: Sequence[int]
    ) -> dict[str, Matrix]:
        """Work a curve's held columns out on today's curve as it is moved, step by step.

        So a fund has today's yield and duration, as a bond on the same curve has.
        """
        today, curve = self.today, self._curves[name]
        tenors = [today.index(tenor) for tenor in curve.maturities]
        shifts = self._shifts(name, starts, range(steps[-1] + 1))
        yields = np.take(today.levels, tenors)[:, None, None] + shifts
        before, after = (
            curve.term_structure(yields[..., :-1]),
            curve.term_structure(yields[..., 1:]),
        )
        years = 1 / today.factors[tenors[0]].periods_per_year
        return {
            key: gains_of(
                column.change(before, after, years, curve.percent).cumsum(axis=1), column.kind
            )[:, np.subtract(steps, 1)]
            for key, column in curve.derived(name).items()
            if key in self.held
        }

    def below_zero(self, gains: Mapping[int, Matrix]) -> list[str]:
        """Return the levels that history never saw below zero, but that these gains take there."""
        places = {name: self.today.index(name) for name in self._never_negative}
        return [name for name, i in places.items() if self.today.levels[i] + gains[i].min() < 0]

    def gap_warnings(self, rows: range) -> Iterator[str]:
        """Describe what is missing from the data between some of the dates."""
        for row in itertools.compress(rows[:-1], self.gaps[rows.start :].tolist()):
            yield (
                f"the held factors share no date between {self.label(row)} and {self.label(row + 1)}, "
                "so the windows across that gap are left out"
            )
        for name, curve in self._curves.items():
            missing = np.isnan(self._values[name][:, rows]).sum(axis=1)
            pairs = zip(curve.maturities, missing, strict=True)
            if tenors := [f"{tenor} on {count:,}" for tenor, count in pairs if count]:
                yield (
                    f"{name} lacks {listing(tenors)} of {len(rows):,} dates; a move from or to such a "
                    "date is interpolated from those of the other tenors"
                )
