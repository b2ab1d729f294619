"""The `portfolio` section: what is held, in which currency it is measured, and how it is grouped."""

import datetime
import re
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from volsim.config.durations import Horizon
from volsim.core.records import ONE_OR_MORE, Record, added_field, problem
from volsim.models.curves.columns import maturity_of

_PAIR = re.compile(r"(\w+)/(\w+)")
SIZE_KEYS = ("quantity", "value", "weight")


def currency_pair(text: str) -> tuple[str, str] | None:
    """Return the two currencies of a text such as EUR/USD, or None if it is no pair."""
    match = _PAIR.fullmatch(text.replace(" ", "").upper())
    return (match[1], match[2]) if match and match[1] != match[2] else None


def plain_type(name: str) -> str:
    """Return an instrument's type as the registry spells it, so that FX Forward is fx_forward."""
    return re.sub(r"[\s-]+", "_", name.strip().lower())


def _currency_code(text: str) -> str:
    """Write a currency in capitals. Vendors tell pence from pounds by a small letter alone."""
    return "GBX" if text.strip() == "GBp" else text.strip().upper()


class Position(Record):
    """One row of a portfolio."""

    type: str = added_field(
        "asset",
        description="The instrument: asset, exposure, cash, fx_forward, bond, swap, call or put.",
    )
    factor: str | None = added_field(
        None,
        description="The factor that the position depends on: a price, an option's underlying, or "
        "the curve of a bond or a swap.",
    )
    quantity: float | None = added_field(
        None, description="The number of units, or the face amount of a bond or a swap."
    )
    value: float | None = added_field(
        None, description="In place of `quantity`, the money held, in the position's currency."
    )
    weight: float | None = added_field(
        None, description="In place of `quantity`, the share of `portfolio.value` that is held."
    )
    currency: str | None = added_field(
        None, description="The position's currency. By default it is the portfolio's."
    )
    strike: float | None = added_field(
        None, gt=0, description="The strike of an option or a forward."
    )
    maturity: str | None = added_field(
        None, description="The maturity: a date, or a tenor such as 3M."
    )
    coupon: float | None = added_field(None, description="The fixed rate a year, in percent.")
    frequency: int | None = added_field(
        None, description="The number of coupons a year. By default it is the curve's."
    )
    volatility: float | str | None = added_field(
        None,
        description="An option's implied volatility: a decimal, a percentage such as 20%, or the name "
        "of a factor in percent.",
    )
    dividend: float | None = added_field(
        None, description="The dividend yield of an option's underlying, in percent a year."
    )
    id: str | None = added_field(None, description="The position's name in the report.")
    labels: dict[str, str] = added_field(
        {}, description="Further columns to group by, such as {desk: rates}."
    )
    source: str | None = added_field(None)
    """The file and the line that the row was read from."""

    @field_validator("type")
    @classmethod
    def _plain_type(cls, name: str) -> str:
        return plain_type(name)

    @field_validator("currency")
    @classmethod
    def _in_capitals(cls, code: str | None) -> str | None:
        return code and _currency_code(code)

    @field_validator("maturity", mode="before")
    @classmethod
    def _date_or_tenor(cls, value: Any) -> Any:
        if value is None:
            return None
        text = str(value).strip()
        try:
            return datetime.date.fromisoformat(text[:10] if "-" in text else text).isoformat()
        except ValueError:
            try:
                maturity_of(text.replace(" ", ""))
            except ValueError:
                raise problem(f"should be a date or a tenor such as 3M, not {text!r}") from None
        return text.replace(" ", "").upper()

    @field_validator("volatility", mode="before")
    @classmethod
    def _number_or_name(cls, value: Any) -> Any:
        try:
            return float(value.removesuffix("%")) / (100 if value.endswith("%") else 1)
        except (AttributeError, ValueError):
            return value

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        if sum(getattr(self, key) is not None for key in SIZE_KEYS) != 1:
            raise problem("give exactly one of quantity, value and weight")
        return self

    @property
    def name(self) -> str:
        """What the report calls the position. Rows of one name are added up."""
        if self.id:
            return self.id
        if self.type in ("asset", "exposure") and self.factor:
            return self.factor
        strike = self.strike and f"{self.strike:g}"
        coupon = None if self.coupon is None else f"{self.coupon:g}%"
        terms = self.factor or self.currency, self.type, strike, coupon, self.maturity
        return " ".join(term for term in terms if term)

    def label(self, column: str) -> str | None:
        """Return the position's entry in a column that it may be grouped by."""
        if column == "id":
            return self.name
        if column in ("type", "factor", "currency"):
            return getattr(self, column)  # type: ignore[no-any-return]
        return self.labels.get(column)


class Portfolio(Record):
    """The positions that are held."""

    positions: dict[str, float] = Field(
        default_factory=dict,
        description="The position in each factor: the money held in a price, or the money gained per "
        "unit that a level rises.",
    )
    file: str | None = added_field(
        None,
        description="A table of further positions, in CSV, Excel or Parquet, relative to the config.",
    )
    holdings: Annotated[list[Position], ONE_OR_MORE] = added_field(
        [], description="Further positions, with the columns of `file` as their keys."
    )
    currency: str | None = added_field(None, description="The currency in which risk is measured.")
    fx: dict[str, str] = added_field(
        {},
        description="The factor of each exchange rate. {EUR/USD: USD} says that the factor USD is the "
        "price of one EUR in USD.",
    )
    group_by: Annotated[list[str] | None, ONE_OR_MORE] = added_field(
        None,
        description="The columns of the positions by which risk is broken down. By default they are "
        "the label columns that have at most 20 distinct values, and fewer values than there are "
        "positions.",
    )
    value: float | None = added_field(
        None,
        gt=0,
        description="The amount of money that weights and returns are shares of. By default it is 1 "
        "if every position is a weight, and the value of the positions otherwise.",
    )
    rebalance: Horizon | None = added_field(
        None,
        description="The number of steps, or the duration, after which the positions are reset to "
        "today's weights. By default they are held.",
    )
    benchmark: dict[str, float] = added_field(
        {}, description="The weight of each price in a benchmark, for the tracking error."
    )

    @field_validator("currency")
    @classmethod
    def _in_capitals(cls, code: str | None) -> str | None:
        return code and _currency_code(code)

    @field_validator("fx")
    @classmethod
    def _check_pairs(cls, rates: dict[str, str]) -> dict[str, str]:
        for pair in rates:
            if currency_pair(pair) is None:
                raise problem("should be two currencies, such as EUR/USD", pair)
        return rates

    @property
    def capital(self) -> float | None:
        """The money that weights are shares of: `value`, or else one if there is nothing but weights."""
        only_weights = not self.positions and all(row.weight is not None for row in self.holdings)
        return self.value or (1.0 if only_weights else None)

    @property
    def rows(self) -> list[Position]:
        """Every position: those of `positions` as exposures, and then the holdings."""
        exposures = (
            Position(type="exposure", factor=name, value=size, source=f"portfolio.positions.{name}")
            for name, size in self.positions.items()
        )
        holdings = (
            row if row.source else row.model_copy(update={"source": f"portfolio.holdings[{index}]"})
            for index, row in enumerate(self.holdings)
        )
        return [*exposures, *holdings]
