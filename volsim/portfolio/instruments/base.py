"""What every instrument gives: the value of one unit in its own currency, in any market."""

import datetime
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np

from volsim.config.portfolio import Position
from volsim.models.curves.columns import maturity_of
from volsim.numerics.arrays import Floats, Vector
from volsim.portfolio.market import DAYS_A_YEAR, Market, Today

PricingFunction: TypeAlias = Callable[[Position, Market], Floats | float]
"""A user's function for the value of one unit of a position on each path, with what it has paid."""

TERMS = ("factor", "strike", "maturity", "coupon", "frequency", "volatility", "dividend")
"""The fields of a position that only some instruments have."""


@dataclass(frozen=True)
class CashFlows:
    """Known payments of one unit, to be discounted on a curve. Those that are past count as cash."""

    curve: str
    times: Vector
    amounts: Vector


class Instrument:
    """One unit of a position. Its constructor raises ValueError if the position's terms are unsound.

    Its worth is `value` plus that of its `cash_flows`. Those are kept apart so that all of a
    portfolio's are discounted together, however many bonds there are.
    """

    required: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[str, ...]] = ()
    is_perpetual: ClassVar[bool] = False
    """Whether its value does not depend on time, so that it can be rebalanced."""
    starts_near_zero: ClassVar[bool] = False
    """Whether its value says nothing of its size, so that only a quantity can give that."""

    is_never_negative = False
    """Whether one unit is worth at least nothing in any market."""
    cash_flows: CashFlows | None = None
    fixings: Sequence[float] = ()
    """The times whose market it still needs afterwards, such as an option's expiry."""
    discounted_in: Sequence[str] = ()
    """The currencies whose curves it would use."""

    def __init__(self, position: Position, today: Today) -> None:
        for term in TERMS:
            given = getattr(position, term) is not None
            if term in self.required and not given:
                raise ValueError(f"a position of the type {position.type} needs a {term}")
            if given and term not in (*self.required, *self.optional):
                raise ValueError(
                    f"the type {position.type} has no {term}; remove it, or correct the type"
                )
        self.position: Any = position
        self.currency = position.currency or today.currency

    def value(self, market: Market) -> Floats | float:
        """Return the value on each path, with what has been paid since today but without `cash_flows`."""
        return 0.0

    def settle_in(self, currency: str, reason: str) -> None:
        """Take the currency that the instrument's terms imply, and refuse another in the position."""
        if self.position.currency and self.position.currency != currency:
            raise ValueError(
                f"its currency is {self.position.currency}, but {reason} "
                f"{currency or 'that of the portfolio'}; "
                "correct it, or leave it empty"
            )
        self.currency = currency

    def years_to_maturity(self, today: Today) -> float:
        """Return the time to maturity, counting a date's actual days over 365."""
        text = self.position.maturity
        if "-" not in text:
            return maturity_of(text)
        if today.date is None:
            raise ValueError(
                f"the data have no dates, so {text} cannot be placed; give a tenor such as 3M"
            )
        if (days := (datetime.date.fromisoformat(text) - today.date).days) <= 0:
            raise ValueError(f"it matures on {text}, and the data end on {today.date}; remove it")
        return days / DAYS_A_YEAR

    def price_factor(self, today: Today) -> str:
        """Return the position's factor, which must be a price."""
        factor = today.factors[today.index(self.position.factor)]
        if factor.kind != "price":
            raise ValueError(
                f"{factor.name} is a level and not a price; hold it as an exposure, or as a bond or a swap "
                "on its curve"
            )
        return factor.name


class UserPriced(Instrument):
    """An instrument that a function of the user's values."""

    optional = TERMS

    def __init__(self, position: Position, today: Today, function: PricingFunction) -> None:
        super().__init__(position, today)
        self._function = function
        if position.maturity:
            self.fixings = [self.years_to_maturity(today)]

    def value(self, market: Market) -> Floats | float:
        return np.asarray(self._function(self.position, market), float)
