"""What a config says about one yield curve."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from volsim.core.records import ONE_OR_MORE, Record, problem, problem_at
from volsim.data.rates import tenor_years
from volsim.models.curves.columns import DerivedColumn, maturity_of
from volsim.models.curves.term_structure import Quote, TermStructure
from volsim.numerics.arrays import Floats


class CurveSpecification(Record):
    """Tenors that move as one curve."""

    tenors: list[str] | dict[str, str] = Field(
        min_length=2,
        description="The columns that make up the curve. Give a list if their names show their "
        "maturities, and otherwise map each to its maturity, as in {BILL: 3M, NOTE: 10Y}.",
    )
    quote: Quote = Field(
        "par",
        description="Whether the columns hold par yields or continuously compounded zero rates.",
    )
    unit: Literal["percent", "decimal"] = Field("percent", description="The unit of the yields.")
    coupons: Literal[1, 2, 4, 12] = Field(
        2, description="The number of coupons a year that par yields and bond funds assume."
    )
    currency: str | None = Field(
        None, description="The currency whose cash flows the curve discounts, such as USD."
    )
    floor: float | None = Field(
        None,
        description="The level that yields approach but never reach. By default it lies half a "
        "percentage point below zero, or below the lowest yield in the data if that is negative.",
    )
    long_run: dict[str, float] = Field(
        {},
        description="The median yields to revert to, by tenor, such as {3M: 3.0, 10Y: 4.2}. The "
        "other tenors keep the shape of the historical average curve, which is also the default.",
    )
    half_life: float | None = Field(
        None,
        gt=0,
        description="The half-life in years of the curve's level, as it reverts to the long run. By "
        "default it is estimated.",
    )
    write: Annotated[list[str], ONE_OR_MORE] = Field(
        [],
        description="Further columns, named after the curve: cash, a yield such as 15Y, zero_15Y or "
        "par_15Y, a discount factor such as discount_15Y, or a bond fund such as bond_10Y.",
    )

    @field_validator("coupons", mode="before")
    @classmethod
    def _as_number(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdigit() else value

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        with problem_at("tenors"):
            maturities = self.maturities
        if len(set(maturities.values())) < len(self.tenors):
            raise problem("two of them have the same maturity; keep one", "tenors")
        for key, value in self.long_run.items():
            with problem_at("long_run", key):
                self.maturity(key)
                if self.floor is not None and value <= self.floor:
                    raise ValueError(f"it must lie above the floor of {self.floor:g}")
        for index, entry in enumerate(self.write):
            with problem_at("write", index):
                DerivedColumn.named(entry)
        return self

    @property
    def maturities(self) -> dict[str, float]:
        """Each tenor's maturity in years by its column, from the shortest to the longest."""
        if isinstance(self.tenors, Mapping):
            years = {column: maturity_of(tenor) for column, tenor in self.tenors.items()}
        else:
            years = {column: tenor_years(column) or 0.0 for column in self.tenors}
        if unknown := [column for column, maturity in years.items() if not maturity]:
            raise ValueError(
                f"the name {unknown[0]} gives no maturity; list each column with its own, as in "
                f"{{{unknown[0]}: 10Y}}"
            )
        return dict(sorted(years.items(), key=lambda item: item[1]))

    def maturity(self, name: str) -> float:
        """Return the maturity of one of the columns, or of a tenor such as 10Y."""
        return self.maturities.get(name) or maturity_of(name)

    @property
    def percent(self) -> float:
        """One percentage point, in the unit of the yields."""
        return 1.0 if self.unit == "percent" else 0.01

    def derived(self, curve: str) -> dict[str, DerivedColumn]:
        """Return the further columns of the curve with this name, by their own names."""
        return {f"{curve}_{entry}": DerivedColumn.named(entry) for entry in self.write}

    def term_structure(self, yields: Floats) -> TermStructure:
        """Return the curves with these yields, whose first axis runs over `maturities`."""
        quotes = np.divide(yields, 100 * self.percent)
        return TermStructure(list(self.maturities.values()), quotes, self.quote, self.coupons)
