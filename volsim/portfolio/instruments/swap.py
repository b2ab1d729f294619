"""Fixed-for-floating interest rate swaps."""

import numpy as np

from volsim.config.portfolio import Position
from volsim.numerics.arrays import Floats, Vector
from volsim.portfolio.instruments.bond import Bond
from volsim.portfolio.market import SAME_TIME, Market, Today


class Swap(Bond):
    """Receiving the coupon and paying the curve's own rate on one unit: a bond less a floating note.

    Both legs pay on the same dates, and both accrue from today. A negative quantity pays the coupon.
    """

    starts_near_zero = True

    def __init__(self, position: Position, today: Today) -> None:
        super().__init__(position, today)
        self.fixings = self.times[:-1].tolist()

    def accrual_periods(self) -> Vector:
        periods = super().accrual_periods()
        periods[0] = min(periods[0], self.times[0])
        return periods

    def value(self, market: Market) -> Floats | float:
        """Return minus the floating note, which is worth its face again after each payment."""
        interest: Floats | float = 0.0
        for start, end in zip(np.append(0, self.times[:-1]), self.times, strict=True):
            growth = 1 / market.at(start).curve(self.curve).discount(end - start)
            if market.time < end - SAME_TIME:
                return -interest - growth * market.curve(self.curve).discount(end - market.time)
            interest = interest + growth - 1
        return -interest - 1
