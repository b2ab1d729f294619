"""Discounting the cash flows of many bonds at the cost of a few hundred discount factors.

Between a curve's knots, the discount factor is an analytic function of maturity. So where many payments
fall between two knots, each is replaced by its weights in the polynomial through a few Chebyshev nodes.
The error is below 1e-12 of the payment at rates of up to 50%.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from volsim.models.curves.specification import CurveSpecification
from volsim.models.curves.term_structure import TermStructure
from volsim.numerics.arrays import Integers, Matrix, Vector
from volsim.numerics.jit import kernel
from volsim.portfolio.market import SAME_TIME

_NODE_COUNT = 8
_NODES = np.cos(np.pi * (np.arange(_NODE_COUNT) + 0.5) / _NODE_COUNT)
_LONGEST_PIECE = 0.5  # years


@dataclass(frozen=True)
class Ladder:
    """The payments of several parts of a portfolio, as amounts at common maturities."""

    maturities: Sequence[float]
    amounts: Matrix
    """The amounts by maturity and part."""

    @classmethod
    def of(
        cls, curve: CurveSpecification, times: Vector, amounts: Vector, parts: Integers, count: int
    ) -> "Ladder":
        """Gather payments, each with its time from now and its part out of `count`. Past ones are cash."""
        times = np.where(times > SAME_TIME, times, 0.0)
        spacing = min(_LONGEST_PIECE, 1 / curve.coupons)
        knots = np.union1d(
            np.arange(0, times.max() + spacing, spacing), [*curve.maturities.values()]
        )
        pieces, maturities, rows = knots.searchsorted(times), [], []
        for piece in np.unique(pieces):
            inside = pieces == piece
            distinct, places = np.unique(times[inside], return_inverse=True)
            if len(distinct) <= _NODE_COUNT:
                maturities += distinct.tolist()
                weights = np.eye(len(distinct))[:, places]
            else:
                middle, half = (
                    (knots[piece] + knots[piece - 1]) / 2,
                    (knots[piece] - knots[piece - 1]) / 2,
                )
                maturities += (middle + half * _NODES).tolist()
                weights = _lagrange_weights((times[inside] - middle) / half)
            rows += [np.bincount(parts[inside], row * amounts[inside], count) for row in weights]
        return cls(maturities, np.array(rows))

    def value(self, curve: TermStructure) -> Matrix:
        """Return each part's value on each of the curves."""
        discounts = np.array([curve.discount(maturity) for maturity in self.maturities])
        values = np.zeros((self.amounts.shape[1], discounts.shape[1]))
        _add_products(self.amounts, discounts, values)
        return values


def _lagrange_weights(x: Vector) -> Matrix:
    """Return each node's weight in the value at each x of the polynomial through the nodes."""
    others = [np.delete(_NODES, index) for index in range(_NODE_COUNT)]
    pairs = zip(_NODES, others, strict=True)
    return np.array([np.prod((x[:, None] - rest) / (node - rest), axis=1) for node, rest in pairs])


@kernel
def _add_products(amounts: Matrix, discounts: Matrix, out: Matrix) -> None:
    """Add amounts' @ discounts to `out`. Unlike BLAS, it gives a path the same bits in any block."""
    for part in range(len(out)):
        for node in range(len(amounts)):
            amount = amounts[node, part]
            if amount != 0.0:
                for path in range(out.shape[1]):
                    out[part, path] += amount * discounts[node, path]
