"""Warnings about positions that can be valued, but perhaps not as their owner meant."""

from collections.abc import Iterator, Sequence

from volsim.core.errors import listing
from volsim.portfolio.holdings import Holding
from volsim.portfolio.market import Today

_LOWEST_COUPON = 0.125  # in percent: no Treasury note pays less, and few decimals are as high
_MOST_LEVERAGE = 10  # weights that add up to more are probably percentages


def doubts(
    holdings: Sequence[Holding], benchmark: Sequence[Holding], today: Today
) -> Iterator[str]:
    """Yield a warning for each assumption that the valuation makes in place of the user."""
    yield from _missing_curves(holdings, today)
    coupons = [abs(holding.position.coupon) for holding in holdings if holding.position.coupon]
    if coupons and max(coupons) < _LOWEST_COUPON:
        yield (
            f"coupons are read in percent, so the highest is {max(coupons):g}% a year; if they are "
            "decimals, multiply them by 100"
        )
    for owner, rows in (("portfolio", holdings), ("benchmark", benchmark)):
        if (total := sum(row.position.weight or 0 for row in rows)) > _MOST_LEVERAGE:
            yield f"the {owner}'s weights add up to {total:,.0%}; write 60% as 0.6"
    if unplaced := [
        row.position.name for row in benchmark if today.fx and not row.position.currency
    ]:
        yield (
            f"the benchmark takes {listing(unplaced)} to be quoted in {today.currency}; to state a "
            "factor's currency, add a position in it with a quantity of 0"
        )


def _missing_curves(holdings: Sequence[Holding], today: Today) -> Iterator[str]:
    lacking: dict[str, list[str]] = {}
    for holding in holdings:
        for currency in holding.instrument.discounted_in:
            if today.curve_in(currency) is None:
                lacking.setdefault(currency, []).append(holding.position.name)
    for currency, names in lacking.items():
        yield (
            f"there is no curve{f' in {currency}' if currency else ''}, so {listing(names, most=3)} "
            f"{'is' if len(names) == 1 else 'are'} valued at an interest rate of zero; add one under "
            "`curves`"
        )
