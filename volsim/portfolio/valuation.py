"""A portfolio's profit and loss (P&L), given how far each factor has moved from today.

The report, its charts, the backtest and the replay all value positions here.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from volsim.config.settings import Config
from volsim.core.errors import InputError, NumericalError, listing
from volsim.numerics.arrays import Cube, Matrix
from volsim.portfolio import holdings as held
from volsim.portfolio.doubts import doubts
from volsim.portfolio.holdings import Holding
from volsim.portfolio.instruments.base import PricingFunction
from volsim.portfolio.instruments.linear import Exposure
from volsim.portfolio.ladder import Ladder
from volsim.portfolio.market import Market, Today

Gains: TypeAlias = Mapping[int, Matrix]
"""The gains since today of some factors, by their positions. Each has a row for each path."""
Pricing: TypeAlias = Mapping[str, PricingFunction]
"""A user's own pricing functions, by the `type` of the positions that each values."""

_PATHS_AT_ONCE = 8192  # which keeps an instrument's arrays in the cache
_FAR_GAINS = 1e3, 1e6  # a loss that still grows between these has no bound


class Valuation:
    """A config's portfolio in today's market. Raises InputError if a position cannot be valued."""

    def __init__(self, config: Config, today: Today, pricing: Pricing | None = None) -> None:
        assert config.portfolio is not None
        self.settings, self.today = config.portfolio, today
        if not (rows := self.settings.rows):
            raise InputError("portfolio: it holds nothing; give `positions` or a `file`")
        self.holdings = held.holdings_of(config, rows, today, pricing or {})
        self.benchmark = held.benchmark_holdings(config, today, self.holdings)
        self.value = self.settings.capital or sum(holding.value for holding in self.holdings)
        """The money that returns are shares of. Any that no position holds is idle cash."""
        self.positions = held.members_by(self.holdings, "id")
        """The places among `holdings` of the rows of each name."""
        self.groups = held.groups_of(
            self.settings, self.holdings, any(limit.group for limit in config.risk.limits)
        )
        self.warnings = list(doubts(self.holdings, self.benchmark, today))
        self.factors = sorted(
            {i for h in (*self.holdings, *self.benchmark) for i in h.factors}
        ) or [0]
        """The positions of the factors whose gains are needed. There is always one, to count the paths."""
        self._check()
        self.limited = {
            index: self._group(limit.group, f"risk.limits[{index}].group")
            for index, limit in enumerate(config.risk.limits)
            if limit.group
        }
        """The column and the name of each group that has a limit, by the limit's place."""
        self.total = self.of_parts([range(len(self.holdings))])

    def _check(self) -> None:
        if self.settings.rebalance:
            for holding in self.holdings:
                if not holding.instrument.is_perpetual:
                    raise InputError(
                        f"{holding.position.source}: a {holding.position.type} ages, so it cannot be "
                        "rebalanced; remove portfolio.rebalance, or hold a curve's bond fund instead"
                    )
        if (self.settings.rebalance or self.benchmark) and self.value <= 0:
            raise InputError(
                f"portfolio: it is worth {self.value:,.0f}, so it has no weights to rebalance to and no "
                "return to compare; set portfolio.value"
            )

    @property
    def held(self) -> list[str]:
        """The names of the factors that the portfolio's value depends on."""
        places = {
            index for holding in self.holdings if holding.quantity for index in holding.factors
        }
        return [self.today.factors[index].name for index in sorted(places)]

    def _group(self, group: Mapping[str, str] | str, key: str) -> tuple[str, str]:
        """Return the column and the name of the group that a limit names."""
        known = [(column, name) for column, members in self.groups.items() for name in members]
        column, name = (None, group) if isinstance(group, str) else next(iter(group.items()))
        matches = [part for part in known if part[1] == name and column in (None, part[0])]
        if len(matches) > 1:
            raise InputError(
                f"{key}: several columns have {name}; write {{{matches[0][0]}: {name}}}"
            )
        if not matches:
            groups = listing(": ".join(part) for part in known) or "none"
            raise InputError(
                f"{key}: there is no group {name}; add its column to portfolio.group_by, or name "
                f"one of these: {groups}"
            )
        return matches[0]

    @property
    def sizes(self) -> dict[str, float]:
        """Each position's value today by name, or the money per unit of an exposure to a level."""

        market = Market.of_today(self.today)

        def size(holding: Holding) -> float:
            if not isinstance(instrument := holding.instrument, Exposure):
                return holding.value
            rate = market.exchange_rate(instrument.currency, self.today.currency)
            return holding.quantity * float(np.ravel(rate)[0])

        return {
            name: sum(size(self.holdings[i]) for i in rows) for name, rows in self.positions.items()
        }

    def steps_needed(self, horizons: Sequence[int]) -> dict[int, str]:
        """Return the steps whose gains give the P&L at some horizons, each with what needs it."""
        last, every = max(horizons), self.settings.rebalance
        needs = dict.fromkeys(range(every, last, every) if every else (), "portfolio.rebalance")
        for holding in self.holdings:
            for time in holding.instrument.fixings:
                if time > self.today.time(last):
                    break
                needs.setdefault(min(self.today.step_at(time), last), holding.position.source or "")
        return dict(sorted((needs | dict.fromkeys(horizons, "the horizon")).items()))

    def of_parts(self, parts: Sequence[Sequence[int]]) -> "Valuer":
        """Return what values several parts of the portfolio at once, each given by its holdings."""
        return Valuer(self, self.holdings, parts, self.value)

    def of_benchmark(self) -> "Valuer":
        """Return what values one unit of money in the benchmark, rebalanced as the portfolio is."""
        return Valuer(self, self.benchmark, [range(len(self.benchmark))], 1.0)

    def pnl(self, gains: Gains, steps: Sequence[int], horizons: Sequence[int]) -> Matrix:
        """Return the whole P&L by path and horizon. The columns of `gains` are those of `steps`."""
        return np.asarray(self.total.pnl(gains, steps, horizons)[0])

    @property
    def largest_loss(self) -> float:
        """What a portfolio of long positions alone can lose at most. For any other it is infinite."""
        if not all(h.quantity >= 0 and h.instrument.is_never_negative for h in self.holdings):
            return math.inf
        invested = sum(holding.value for holding in self.holdings)
        if not self.settings.rebalance:
            return invested
        # Rebalancing puts idle cash at risk too, and with borrowed money it can lose more than all.
        return (
            self.value if invested <= self.value or math.isclose(invested, self.value) else math.inf
        )

    @functools.cached_property
    def unbounded(self) -> list[int]:
        """The prices whose rise would cost the portfolio an unlimited amount."""
        prices = [i for i in self.factors if self.today.factors[i].kind == "price"]
        slopes = [holding.slope(self.today) for holding in self.holdings]
        if all(slopes):
            net = np.zeros(len(self.today.factors))
            for index, slope in filter(None, slopes):
                net[index] += slope
            return [i for i in prices if net[i] < 0]
        gains = {i: np.zeros((2 * len(prices), 1)) for i in self.factors}
        for place, index in enumerate(prices):
            gains[index][2 * place : 2 * place + 2, 0] = _FAR_GAINS
        near, far = self.pnl(gains, [1], [1]).reshape(-1, 2).T
        return [i for i, a, b in zip(prices, near, far, strict=True) if b < 0 and b < 100 * a]


class Valuer:
    """Values several parts of a portfolio on the same paths. A holding may be in any number of them."""

    def __init__(
        self,
        valuation: Valuation,
        holdings: Sequence[Holding],
        parts: Sequence[Sequence[int]],
        value: float,
    ) -> None:
        self._today, self._rebalance, self._worth = (
            valuation.today,
            valuation.settings.rebalance,
            value,
        )
        self._count, self._ladders = len(parts), dict[tuple[str, int], Ladder]()
        self._whole = self
        if self._rebalance and list(map(len, parts)) != [len(holdings)]:
            self._whole = Valuer(valuation, holdings, [range(len(holdings))], value)
        parts_of: list[list[int]] = [[] for _ in holdings]
        for part, members in enumerate(parts):
            for place in members:
                parts_of[place].append(part)
        self._slopes: dict[tuple[int, int], float] = {}
        self._revalued: list[tuple[Holding, list[int]]] = []
        self._values_today = np.zeros((len(parts), 1))
        for holding, places in zip(holdings, parts_of, strict=True):
            if slope := holding.slope(self._today):
                for part in places:
                    self._slopes[slope[0], part] = (
                        self._slopes.get((slope[0], part), 0.0) + slope[1]
                    )
            elif places:
                self._revalued.append((holding, places))
                self._values_today[places] += holding.value

    def pnl(self, gains: Gains, steps: Sequence[int], horizons: Sequence[int]) -> Cube:
        """Return the P&L by part, path and horizon. The columns of `gains` are those of `steps`."""
        steps, horizons = list(steps), list(horizons)
        if self._rebalance and horizons[-1] > self._rebalance:
            return self._rebalanced(gains, steps, horizons, self._rebalance)
        return self._held(gains, steps, horizons)

    def _held(self, gains: Gains, steps: list[int], horizons: list[int]) -> Cube:
        paths = len(next(iter(gains.values())))
        columns = slice(None) if horizons == steps else np.searchsorted(steps, horizons)
        pnl = np.zeros((self._count, paths, len(horizons)))
        # Adding in the factors' order makes the last bits independent of the positions' order.
        for (factor, part), slope in sorted(self._slopes.items()):
            pnl[part] += slope * gains[factor][:, columns]
        for first in range(0, paths if self._revalued else 0, _PATHS_AT_ONCE):
            span = slice(first, min(first + _PATHS_AT_ONCE, paths))
            some = {factor: values[span] for factor, values in gains.items()}
            for column, step in enumerate(horizons):
                values = self._values(Market(self._today, some, steps, step), span.stop - first)
                pnl[:, span, column] += values - self._values_today
        return pnl

    def _values(self, market: Market, paths: int) -> Matrix:
        """Return each part's value by path in the portfolio's currency, without its linear holdings."""
        values, base = np.zeros((self._count, paths)), self._today.currency
        rates = functools.cache(lambda currency: market.exchange_rate(currency, base))
        for holding, parts in self._revalued:
            instrument = holding.instrument
            value = instrument.value(market)
            if np.ndim(value) or value:
                if np.shape(value) not in ((), (1,), (paths,)) or not np.isfinite(value).all():
                    raise NumericalError(
                        f"{holding.position.source}: its value at step {market.step} is not one finite "
                        "number for each path; check its terms or its pricing function"
                    )
                value = holding.quantity * value * rates(instrument.currency)
                for part in parts:
                    values[part] += value
        for curve in self._curves:
            discounted = self._ladder(curve, market).value(market.curve(curve))
            values += discounted * rates(self._today.currency_of(curve))
        return values

    @functools.cached_property
    def _curves(self) -> list[str]:
        return sorted(
            {h.instrument.cash_flows.curve for h, _ in self._revalued if h.instrument.cash_flows}
        )

    def _ladder(self, curve: str, market: Market) -> Ladder:
        """Return the payments on a curve as they stand at the market's step."""
        if (key := (curve, market.step)) not in self._ladders:
            payments = [
                (
                    flows.times - market.time,
                    holding.quantity * flows.amounts,
                    np.full(len(flows.times), part),
                )
                for holding, parts in self._revalued
                if (flows := holding.instrument.cash_flows) and flows.curve == curve
                for part in parts
            ]
            times, amounts, owners = map(np.concatenate, zip(*payments, strict=True))
            self._ladders[key] = Ladder.of(
                self._today.curves[curve], times, amounts, owners, self._count
            )
        return self._ladders[key]

    def _rebalanced(self, gains: Gains, steps: list[int], horizons: list[int], every: int) -> Cube:
        """Value each period as if it began today, scaled by how the whole portfolio has grown by then."""
        paths = len(next(iter(gains.values())))
        pnl, earned = (
            np.empty((self._count, paths, len(horizons))),
            np.zeros((self._count, paths, 1)),
        )
        growth = np.ones((paths, 1))
        for start in range(0, horizons[-1], every):
            asked = [h for h in horizons if start < h <= start + every]
            ends = sorted({*asked, min(start + every, horizons[-1])})
            since = {
                factor: self._since(factor, x, steps, start, ends) for factor, x in gains.items()
            }
            period = self._held(since, ends, ends)
            totals = earned + growth * period
            pnl[..., np.searchsorted(horizons, asked)] = totals[..., np.searchsorted(ends, asked)]
            whole = period if self._whole is self else self._whole._held(since, ends, ends)
            # A portfolio that has lost everything holds nothing afterwards.
            earned, growth = (
                totals[..., -1:],
                growth * np.maximum(1 + whole[0, :, -1:] / self._worth, 0),
            )
        return pnl

    def _since(
        self, factor: int, gains: Matrix, steps: list[int], start: int, ends: list[int]
    ) -> Matrix:
        """Turn a factor's gains since today into those since the step `start`."""
        later = gains[:, np.searchsorted(steps, ends)]
        if not start:
            return later
        before = gains[:, [steps.index(start)]]
        return (
            (later - before) / (1 + before)
            if self._today.factors[factor].kind == "price"
            else later - before
        )
