"""Discount factors, zero rates and par yields from one set of quotes.

The conventions are these. Times are in years and rates are decimals.

- Quotes are interpolated linearly in maturity, and are flat beyond the first and the last tenor.
- A zero rate is continuously compounded.
- A par yield of up to one coupon period is a simple rate. A longer one is the coupon of a bond that is
  worth par. Discount factors are bootstrapped at each coupon date, and are log-linear in between.
"""

import math
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from volsim.numerics.arrays import Floats

Quote: TypeAlias = Literal["par", "zero"]

_SAME_TIME = 1e-9
_SMALLEST_DISCOUNT = 1e-12  # a steep curve at extreme yields would bootstrap to less than nothing


class TermStructure:
    """Many curves at once. The first axis of `quotes` is the tenor, and any others are the curves."""

    def __init__(
        self, maturities: Sequence[float], quotes: Floats, quote: Quote, coupons_a_year: int
    ) -> None:
        self._maturities, self._quotes = list(maturities), quotes
        self._quote, self._frequency = quote, coupons_a_year
        self._at_coupons = [np.ones(quotes.shape[1:])]
        self._annuity = np.zeros(quotes.shape[1:])

    def quoted(self, maturity: float) -> Floats:
        """Return the yield of any maturity, in the curve's own kind of quote."""
        place = float(np.interp(maturity, self._maturities, range(len(self._maturities))))
        lower, share = int(place), place % 1
        if not share:
            return np.asarray(self._quotes[lower])
        return np.asarray((1 - share) * self._quotes[lower] + share * self._quotes[lower + 1])

    def discount(self, maturity: float) -> Floats:
        """Return today's value of one unit that is paid at a maturity. One that is due is worth one."""
        if maturity <= 0:
            return self._at_coupons[0]
        if self._quote == "zero":
            return np.exp(-maturity * self.quoted(maturity))
        periods = maturity * self._frequency
        if periods <= 1:
            return np.asarray(1 / (1 + maturity * self.quoted(maturity)))
        if abs(periods - round(periods)) < _SAME_TIME:
            return self._bootstrapped(round(periods))
        before, after = self._bootstrapped(int(periods)), self._bootstrapped(int(periods) + 1)
        return np.asarray(before * (after / before) ** (periods % 1))

    def _bootstrapped(self, period: int) -> Floats:
        """Return the discount factor of a coupon date, working out those before it as needed."""
        while len(self._at_coupons) <= period:
            coupon = self.quoted(len(self._at_coupons) / self._frequency) / self._frequency
            discount = np.maximum((1 - coupon * self._annuity) / (1 + coupon), _SMALLEST_DISCOUNT)
            self._at_coupons.append(discount)
            self._annuity = self._annuity + discount
        return self._at_coupons[period]

    def zero_rate(self, maturity: float) -> Floats:
        """Return the continuously compounded zero rate."""
        return np.asarray(-np.log(self.discount(maturity)) / maturity)

    def par_yield(self, maturity: float) -> Floats:
        """Return the coupon rate at which a new bond is worth par."""
        return np.asarray((1 - self.discount(maturity)) / self._coupon_annuity(maturity, 0.0))

    def bond_value(self, maturity: float, coupon: Floats, age: float) -> Floats:
        """Return the value of a bond that was new `age` years ago, with the payments since then."""
        return coupon * self._coupon_annuity(maturity, age) + self.discount(maturity - age)

    def _coupon_annuity(self, maturity: float, age: float) -> Floats:
        """Return the value of a coupon rate of one. Only the first period may be a short one."""
        total = np.zeros_like(self._annuity)
        for earlier in range(math.ceil(maturity * self._frequency - _SAME_TIME)):
            time = maturity - earlier / self._frequency
            total += min(time, 1 / self._frequency) * self.discount(time - age)
        return total
