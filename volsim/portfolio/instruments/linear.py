"""Assets, exposures and cash."""

from volsim.config.portfolio import Position
from volsim.numerics.arrays import Floats
from volsim.portfolio.instruments.base import Instrument
from volsim.portfolio.market import Market, Today


class Asset(Instrument):
    """A share, a fund or anything else whose price is a factor."""

    required = ("factor",)
    is_perpetual = is_never_negative = True

    def __init__(self, position: Position, today: Today) -> None:
        super().__init__(position, today)
        self.factor = today.index(self.price_factor(today))
        self.per_gain = today.levels[self.factor]
        """What one unit earns in its own currency for each unit of the factor's gain."""

    def value(self, market: Market) -> Floats:
        return market.level(self.position.factor)


class Exposure(Asset):
    """One unit of money held in a price, or gained for each unit that a level rises."""

    def __init__(self, position: Position, today: Today) -> None:
        Instrument.__init__(self, position, today)
        self.factor, self.per_gain = today.index(position.factor or ""), 1.0
        self._is_price, self._last = (
            today.factors[self.factor].kind == "price",
            today.levels[self.factor],
        )
        self.is_never_negative = self._is_price

    def value(self, market: Market) -> Floats:
        level = market.level(self.position.factor)
        return level / self._last if self._is_price else level - self._last


class Cash(Instrument):
    """One unit of a currency, which earns no interest."""

    is_perpetual = is_never_negative = True

    def value(self, market: Market) -> float:
        return 1.0
