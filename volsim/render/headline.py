"""The confidence level that a result leads with, and how its amounts of money are written."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from volsim.render.formats import Unit, loss_unit

HEADLINE_LEVEL = 0.99


def headline_level(levels: Collection[float]) -> float:
    """Return 99% if it is among the levels, and otherwise the highest."""
    return HEADLINE_LEVEL if HEADLINE_LEVEL in levels else max(levels)


@dataclass(frozen=True)
class Money:
    """Writes amounts with the same decimals, bare in a table and with their currency in a sentence."""

    bare: Unit
    currency: str | None

    @classmethod
    def of(cls, amounts: Iterable[float], currency: str | None) -> "Money":
        """Give three digits to a tenth of the largest amount."""
        return cls(loss_unit([max(map(abs, amounts)) / 10], relative=False), currency)

    @property
    def note(self) -> str:
        """The phrase that names the unit of a table."""
        return f"in {self.currency or 'the currency of the positions'}"

    def text(self, amount: float | None) -> str:
        known = self.currency and amount is not None
        return f"{self.bare(amount)} {self.currency}" if known else self.bare(amount)

    def signed(self, amount: float, with_currency: bool = False) -> str:
        sign = "+" if amount > 0 and self.bare(amount) != self.bare(0) else ""
        return sign + (self.text(amount) if with_currency else self.bare(amount))
