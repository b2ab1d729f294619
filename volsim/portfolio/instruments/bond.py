"""Fixed-coupon bonds."""

import calendar
import datetime
import itertools
import math

import numpy as np

from volsim.config.portfolio import Position
from volsim.numerics.arrays import Vector
from volsim.portfolio.instruments.base import CashFlows, Instrument
from volsim.portfolio.market import DAYS_A_YEAR, SAME_TIME, Today

_FREQUENCIES = (1, 2, 4, 12)
_LONGEST = 150  # years


class Bond(Instrument):
    """One unit of face value, at its price with accrued interest. It has no credit risk."""

    required = ("factor", "maturity", "coupon")
    optional = ("frequency",)

    def __init__(self, position: Position, today: Today) -> None:
        super().__init__(position, today)
        self.curve = today.curve_named(self.position.factor)
        self.settle_in(today.currency_of(self.curve), f"the curve {self.curve} is in")
        self.frequency = (
            today.curves[self.curve].coupons if position.frequency is None else position.frequency
        )
        if self.frequency not in _FREQUENCIES:
            raise ValueError(
                f"the frequency is {self.frequency}, but must be 1, 2, 4 or 12 coupons a year"
            )
        self.times = self._payment_times(today)
        amounts = self.position.coupon / 100 * self.accrual_periods()
        amounts[-1] += 1
        self.cash_flows = CashFlows(self.curve, self.times, amounts)
        self.is_never_negative = self.position.coupon >= 0 and not self.starts_near_zero

    def accrual_periods(self) -> Vector:
        """Return the years that each coupon pays for. A bond's next coupon is a whole one."""
        return np.full(len(self.times), 1 / self.frequency)

    def _payment_times(self, today: Today) -> Vector:
        """Count the coupons back from maturity: in calendar months from a date, and else in years."""
        if (maturity := self.years_to_maturity(today)) > _LONGEST:
            raise ValueError(
                f"it matures in {maturity:.0f} years, beyond the limit of {_LONGEST}; check the date"
            )
        if today.date is None or "-" not in self.position.maturity:
            earlier = np.arange(math.ceil(maturity * self.frequency - SAME_TIME))
            return maturity - earlier[::-1] / self.frequency
        last, start = datetime.date.fromisoformat(self.position.maturity), today.date
        dates = (
            _months_before(last, months) for months in itertools.count(0, 12 // self.frequency)
        )
        days = [
            (date - start).days for date in itertools.takewhile(lambda date: date > start, dates)
        ]
        return np.asarray(np.divide(days[::-1], DAYS_A_YEAR))


def _months_before(date: datetime.date, months: int) -> datetime.date:
    year, month = divmod(12 * date.year + date.month - 1 - months, 12)
    return datetime.date(year, month + 1, min(date.day, calendar.monthrange(year, month + 1)[1]))
