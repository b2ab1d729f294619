"""European options, by Black and Scholes (1973) and Merton (1973)."""

import math
from typing import ClassVar

import numpy as np

from volsim.config.portfolio import Position
from volsim.numerics.arrays import Floats
from volsim.numerics.black import black_value
from volsim.portfolio.instruments.base import Instrument
from volsim.portfolio.instruments.forward import pair_of
from volsim.portfolio.market import SAME_TIME, Market, Today

_HIGHEST_VOLATILITY = 3.0  # a larger decimal is taken to be a percentage without its sign
_LOWEST_VOLATILITY = 1e-4  # a factor that is modelled as a level may fall to zero or below


class Call(Instrument):
    """An option on one unit of a price, which is settled in cash at the first step from its expiry.

    On an exchange rate, the first currency's interest is the dividend (Garman and Kohlhagen, 1983).
    """

    required = ("factor", "strike", "maturity", "volatility")
    optional = ("dividend",)
    is_never_negative = True
    sign: ClassVar[float] = 1.0

    def __init__(self, position: Position, today: Today) -> None:
        super().__init__(position, today)
        self._underlying, self._expiry = self.price_factor(today), self.years_to_maturity(today)
        self._pair, self.fixings = pair_of(self._underlying, today), [self._expiry]
        if self._pair:
            self.settle_in(self._pair[1], f"an option on {'/'.join(self._pair)} pays")
        self.discounted_in = self._pair or [self.currency]
        volatility = self.position.volatility
        if isinstance(volatility, str):
            if (
                not 1
                <= (level := today.levels[today.index(volatility)])
                <= 100 * _HIGHEST_VOLATILITY
            ):
                raise ValueError(
                    f"the volatility {volatility} stands at {level:g}; it must be in percent"
                )
        elif not 0 < volatility <= _HIGHEST_VOLATILITY:
            raise ValueError(f"the volatility is {volatility:g}; write 20% as 0.2 or as 20%")

    def value(self, market: Market) -> Floats:
        left, strike = self._expiry - market.time, float(self.position.strike)
        if left <= SAME_TIME:
            return np.maximum(
                self.sign * (market.at(self._expiry).level(self._underlying) - strike), 0
            )
        spot = market.level(self._underlying) * math.exp(
            -(self.position.dividend or 0) / 100 * left
        )
        if self._pair:
            spot = spot * market.discount(self._pair[0], left)
        discounted_strike = strike * market.discount(self.currency, left)
        volatility = self.position.volatility
        if isinstance(volatility, str):
            volatility = np.maximum(market.level(volatility) / 100, _LOWEST_VOLATILITY)
        return black_value(self.sign, spot, discounted_strike, math.sqrt(left) * volatility)


class Put(Call):
    """An option to sell one unit of a price."""

    sign = -1.0
