"""FX forwards."""

from volsim.config.portfolio import Position, currency_pair
from volsim.data.vocabulary import folded
from volsim.numerics.arrays import Floats
from volsim.portfolio.instruments.base import Instrument
from volsim.portfolio.market import Market, Today


def pair_of(factor: str, today: Today) -> tuple[str, str] | None:
    """Return the currencies of a factor that `portfolio.fx` names as an exchange rate."""
    return next(
        (pair for pair, name in today.pairs.items() if folded(name) == folded(factor)), None
    )


class FxForward(Instrument):
    """The purchase at maturity of one unit of a pair's first currency, for `strike` of the second.

    The factor is an exchange rate of `portfolio.fx`, or any pair such as GBP/JPY that follows from
    them. The two currencies are exchanged at maturity, and both are then held as cash.
    """

    required = ("factor", "strike", "maturity")
    starts_near_zero = True

    def __init__(self, position: Position, today: Today) -> None:
        super().__init__(position, today)
        pair = pair_of(self.position.factor, today) or currency_pair(self.position.factor)
        if pair is None:
            raise ValueError(
                f"{position.factor} is not an exchange rate; name it in portfolio.fx, or give a pair such "
                "as EUR/USD"
            )
        self.discounted_in = self._bought, paid = pair
        self.settle_in(paid, f"a forward on {self._bought}/{paid} buys {self._bought} and pays")
        self._maturity = self.years_to_maturity(today)

    def value(self, market: Market) -> Floats | float:
        left = self._maturity - market.time
        bought = market.exchange_rate(self._bought, self.currency) * market.discount(
            self._bought, left
        )
        return bought - float(self.position.strike) * market.discount(self.currency, left)
