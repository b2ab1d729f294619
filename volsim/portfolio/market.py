"""The market that instruments are valued in: today's, or that of many paths at one step."""

import collections
import datetime
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from volsim.config.portfolio import currency_pair
from volsim.core.errors import InputError, suggestion
from volsim.data.history import Factor, FactorKind
from volsim.data.vocabulary import folded
from volsim.models.curves.specification import CurveSpecification
from volsim.models.curves.term_structure import TermStructure
from volsim.numerics.arrays import Floats, Matrix, Vector

_HUNDREDTHS = {
    "GBX": "GBP",
    "ZAC": "ZAR",
    "ILA": "ILS",
}  # the units in which some shares are quoted
DAYS_A_YEAR = 365
SAME_TIME = 1e-9
"""Two times in years are the same if they are this close."""


def gains_of(summed_changes: Floats, kind: FactorKind) -> Floats:
    """Convert a factor's changes, summed since today, into its gains.

    A factor's *gain* is a price's simple return, or the difference in a level.
    """
    return np.expm1(summed_changes) if kind == "price" else summed_changes


@dataclass(frozen=True)
class Today:
    """Today's levels, and what ties the factors to time, to curves and to currencies."""

    factors: Sequence[Factor]
    levels: Sequence[float]
    date: datetime.date | None
    curves: Mapping[str, CurveSpecification]
    currency: str = ""
    """The portfolio's currency, which is empty if none is named."""
    fx: Mapping[str, str] = field(default_factory=dict)
    step_dates: Sequence[datetime.date] = ()
    """The date of each step from the first, if a calendar gives them."""

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        exact = {factor.name: index for index, factor in enumerate(self.factors)}
        return {folded(name): index for name, index in exact.items()} | exact

    def index(self, name: str) -> int:
        """Return a factor's position, whatever the case of its name. Raises ValueError if it is unknown."""
        if (index := self._positions.get(name, self._positions.get(folded(name)))) is None:
            names = [factor.name for factor in self.factors]
            raise ValueError(f"there is no factor {name}; {suggestion(name, names)}")
        return index

    def curve_named(self, name: str) -> str:
        """Return a curve's name as the config spells it. Raises ValueError if it is unknown."""
        spellings = {folded(curve): curve for curve in self.curves}
        if name not in self.curves and folded(name) not in spellings:
            advice = suggestion(name, self.curves) if self.curves else "add a `curves` section"
            raise ValueError(f"there is no curve {name}; {advice}")
        return name if name in self.curves else spellings[folded(name)]

    @functools.cached_property
    def tenors(self) -> dict[str, list[str]]:
        """The factors of each curve, from the shortest maturity to the longest."""
        return {name: list(curve.maturities) for name, curve in self.curves.items()}

    def time(self, step: int) -> float:
        """Return the years from today to a step."""
        if step and self.date and self.step_dates:
            return (self.step_dates[step - 1] - self.date).days / DAYS_A_YEAR
        return step / self.factors[0].periods_per_year

    def step_at(self, time: float) -> int:
        """Return the first step that is not before a time, which may lie beyond the last one."""
        if self.date and self.step_dates:
            days = [(date - self.date).days for date in self.step_dates]
            return 1 + int(np.searchsorted(days, (time - SAME_TIME) * DAYS_A_YEAR))
        return max(1, int(np.ceil((time - SAME_TIME) * self.factors[0].periods_per_year)))

    def currency_of(self, curve: str) -> str:
        """Return the currency of a curve, which is the portfolio's unless it names one."""
        return (self.curves[curve].currency or self.currency).upper()

    def curve_in(self, currency: str) -> str | None:
        """Return the name of the first curve in a currency, if there is one."""
        return next((name for name in self.curves if self.currency_of(name) == currency), None)

    @functools.cached_property
    def pairs(self) -> dict[tuple[str, str], str]:
        """The factor of each exchange rate, by its two currencies."""
        return {pair: factor for text, factor in self.fx.items() if (pair := currency_pair(text))}

    def route(self, source: str, target: str) -> list[tuple[str, int]]:
        """Return the factors, each with its power, whose product is the price of `source` in `target`.

        Pence and the like take the route of their currency.
        """
        source, target = (_HUNDREDTHS.get(code, code) for code in (source, target))
        routes: dict[str, list[tuple[str, int]]] = {source: []}
        waiting = collections.deque([source])
        while waiting and target not in routes:
            reached = waiting.popleft()
            for (first, second), factor in self.pairs.items():
                for start, end, power in ((first, second, 1), (second, first, -1)):
                    if start == reached and end not in routes:
                        routes[end] = [*routes[reached], (factor, power)]
                        waiting.append(end)
        if target not in routes:
            raise ValueError(
                f"there is no exchange rate from {source} to {target}; name its factor in portfolio.fx, "
                f"as in {{{target}/{source}: NAME}}"
            )
        return routes[target]


class Market:
    """Every factor's level on some paths at one step. Each array has an entry for each path."""

    def __init__(
        self, today: Today, gains: Mapping[int, Matrix], steps: Sequence[int], step: int
    ) -> None:
        """`gains` holds those of each factor that may be read, by path and for each of `steps`."""
        self.today, self.step = today, step
        self.time = today.time(step)
        """The years that have passed since today."""
        self.read: set[int] = set()
        """The positions of the factors that were asked for."""
        self._gains, self._steps = gains, steps
        self._levels: dict[int, Vector] = {}
        self._curves: dict[str, TermStructure] = {}
        self._earlier: dict[int, Market] = {}

    @classmethod
    def of_today(cls, today: Today) -> "Market":
        """Return today's market, as a single path."""
        return cls(today, {}, (), 0)

    def level(self, factor: str) -> Vector:
        """Return a factor's level."""
        index = self.today.index(factor)
        self.read.add(index)
        if index not in self._levels:
            last = self.today.levels[index]
            gain = self._gains[index][:, self._steps.index(self.step)] if self.step else np.zeros(1)
            is_price = self.today.factors[index].kind == "price"
            self._levels[index] = last * (1 + gain) if is_price else last + gain
            self._levels[index].flags.writeable = False  # every instrument shares it
        return self._levels[index]

    def curve(self, name: str) -> TermStructure:
        """Return a curve, which gives discount factors, zero rates and par yields."""
        yields = list(map(self.level, self.today.tenors[name]))
        if name not in self._curves:
            self._curves[name] = self.today.curves[name].term_structure(np.array(yields))
        return self._curves[name]

    def discount(self, currency: str, years: float) -> Floats | float:
        """Return the discount factor of a currency's curve, or one if it has no curve."""
        name = self.today.curve_in(currency)
        return 1.0 if name is None else self.curve(name).discount(years)

    def exchange_rate(self, source: str, target: str) -> Floats | float:
        """Return the price of one unit of a currency in another, crossing rates if need be."""
        rate: Floats | float = 100.0 ** ((target in _HUNDREDTHS) - (source in _HUNDREDTHS))
        for factor, power in self.today.route(source, target):
            rate = rate * self.level(factor) if power > 0 else rate / self.level(factor)
        return rate

    def at(self, time: float) -> "Market":
        """Return the market on the same paths at an earlier time, taking the first step from then on."""
        step = min(self.today.step_at(time), self.step) if time > SAME_TIME else 0
        if step == self.step:
            return self
        if step and step not in self._steps:
            raise InputError(
                f"a pricing function asks for the market at step {step}, which is not kept; it may "
                "look back only to today and to its position's maturity"
            )
        if step not in self._earlier:
            self._earlier[step] = Market(self.today, self._gains, self._steps, step)
        return self._earlier[step]
