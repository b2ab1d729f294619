"""The further columns that can be written from a curve: other yields, a cash account and bond funds."""

import re
from dataclasses import dataclass
from typing import Literal, TypeAlias, cast, get_args

import numpy as np

from volsim.data.history import FactorKind
from volsim.data.rates import tenor_years
from volsim.models.curves.term_structure import TermStructure
from volsim.numerics.arrays import Floats

Form: TypeAlias = Literal["quoted", "par", "zero", "discount", "bond", "cash"]

LONGEST_MATURITY = 150
_TENOR = re.compile(r"\d+(\.\d+)?[dwmy]", re.IGNORECASE)


def maturity_of(text: str) -> float:
    """Return a tenor such as 3M or 10Y in years. Raises ValueError if it is none."""
    years = tenor_years(text) if _TENOR.fullmatch(text) else None
    if years is None or years > LONGEST_MATURITY:
        raise ValueError(f"{text} is not a tenor; write it as 3M or 10Y, up to {LONGEST_MATURITY}Y")
    return years


@dataclass(frozen=True)
class DerivedColumn:
    """A quantity that follows from the path of a curve."""

    form: Form
    maturity: float = 0.0

    @classmethod
    def named(cls, entry: str) -> "DerivedColumn":
        """Read an entry of `write`. Raises ValueError if it names nothing known."""
        if entry == "cash":
            return cls("cash")
        form, _, tenor = entry.rpartition("_")
        if form in ("cash", "quoted") or (form or "quoted") not in get_args(Form):
            raise ValueError(
                f"{entry} cannot be written; choose cash, or a tenor as in 15Y, par_15Y, zero_15Y, "
                "discount_15Y or bond_15Y"
            )
        return cls(cast(Form, form or "quoted"), maturity_of(tenor))

    @property
    def kind(self) -> FactorKind:
        return "level" if self.form in ("quoted", "par", "zero") else "price"

    def level(self, curve: TermStructure, percent: float) -> Floats | None:
        """Return its value on a curve, or None if it is an index of past returns.

        `percent` is one percentage point in the unit of the curve's yields.
        """
        if self.form == "discount":
            return curve.discount(self.maturity)
        yields = {"quoted": curve.quoted, "par": curve.par_yield, "zero": curve.zero_rate}
        return 100 * percent * yields[self.form](self.maturity) if self.form in yields else None

    def change(
        self, before: TermStructure, after: TermStructure, years: float, percent: float
    ) -> Floats:
        """Return its log return or difference over a step of that many years."""
        start, end = self.level(before, percent), self.level(after, percent)
        if start is not None and end is not None:
            return np.asarray(end - start if self.kind == "level" else np.log(end / start))
        if self.form == "cash" or self.maturity <= years:
            return np.asarray(-np.log(before.discount(years)))
        return np.log(after.bond_value(self.maturity, before.par_yield(self.maturity), years))
