"""A portfolio's positions as instruments, checked against today's market."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volsim.config.portfolio import Portfolio, Position, plain_type
from volsim.config.settings import Config
from volsim.core.errors import InputError, suggestion
from volsim.portfolio.instruments import INSTRUMENTS
from volsim.portfolio.instruments.base import Instrument, PricingFunction, UserPriced
from volsim.portfolio.instruments.linear import Asset, Exposure
from volsim.portfolio.market import Market, Today

_MOST_DEFAULT_GROUPS = 20
_NO_GROUP = "(none)"
_RETURNS_END_AT = 100.0  # the level that a series of returns is given for today


@dataclass(frozen=True)
class Holding:
    """A number of units of an instrument."""

    instrument: Instrument
    quantity: float
    value: float
    """Its value today, in the portfolio's currency."""
    factors: frozenset[int]
    """The positions of the factors that its value depends on."""

    @property
    def position(self) -> Position:
        return self.instrument.position  # type: ignore[no-any-return]

    def slope(self, today: Today) -> tuple[int, float] | None:
        """Return its factor and the money that it makes per unit of gain, if its P&L is just that."""
        if not isinstance(self.instrument, Asset) or self.instrument.currency != today.currency:
            return None
        return self.instrument.factor, self.quantity * self.instrument.per_gain


def holdings_of(
    config: Config,
    positions: Sequence[Position],
    today: Today,
    pricing: Mapping[str, PricingFunction],
) -> list[Holding]:
    """Bind each position to its instrument. Raises InputError at the first that cannot be valued."""
    capital = config.portfolio.capital if config.portfolio else None
    holdings, market = [], Market.of_today(today)
    pricing = {plain_type(name): function for name, function in pricing.items()}
    for position in positions:
        try:
            holdings.append(_holding(config, position, market, pricing, capital))
        except ValueError as error:
            raise InputError(f"{position.source}: {error}") from None
    return holdings


def _holding(
    config: Config,
    position: Position,
    market: Market,
    pricing: Mapping[str, PricingFunction],
    capital: float | None,
) -> Holding:
    today = market.today
    instrument: Instrument
    if position.type in pricing:
        instrument = UserPriced(position, today, pricing[position.type])
    elif position.type in INSTRUMENTS:
        instrument = INSTRUMENTS[position.type](position, today)
    else:
        advice = suggestion(position.type, [*INSTRUMENTS, *pricing])
        raise ValueError(f"there is no type {position.type}; {advice}")
    market.read.clear()
    unit_value = float(np.ravel(instrument.value(market))[0])
    if flows := instrument.cash_flows:
        curve, pairs = market.curve(flows.curve), zip(flows.times, flows.amounts, strict=True)
        unit_value += sum(amount * float(curve.discount(time)[0]) for time, amount in pairs)
    if not math.isfinite(unit_value):
        raise ValueError(f"its value today is {unit_value}; check its terms")
    if position.strike or (position.quantity is not None and not isinstance(instrument, Exposure)):
        _require_prices(config, today, market.read, "units and strikes mean nothing; give a value")
    rate = float(np.ravel(market.exchange_rate(instrument.currency, today.currency))[0])
    if position.weight is None:
        rates = [today.index(name) for name, _ in today.route(instrument.currency, today.currency)]
        _require_prices(config, today, rates, "money cannot be converted; give a weight")
    quantity = _quantity(capital, instrument, unit_value, rate)
    # A user's function may read other factors later on than it does today.
    read = range(len(today.factors)) if isinstance(instrument, UserPriced) else market.read
    return Holding(instrument, quantity, quantity * unit_value * rate, frozenset(read))


def _require_prices(config: Config, today: Today, factors: Iterable[int], consequence: str) -> None:
    """Refuse a factor whose level today is only the end of a series of returns."""
    for index in factors if any(source.returns for source in config.data) else ():
        if today.levels[index] == _RETURNS_END_AT:
            raise ValueError(
                f"the data give returns of {today.factors[index].name} and not its price, so "
                f"{consequence}, or read prices"
            )


def _quantity(
    capital: float | None, instrument: Instrument, unit_value: float, rate: float
) -> float:
    """Return the number of units, given what one is worth in its currency and that currency's price."""
    position: Position = instrument.position
    if position.quantity is not None:
        return position.quantity
    if position.value is not None:
        money = position.value
    elif capital:
        money = (position.weight or 0) * capital / rate
    else:
        raise ValueError("a weight is a share of portfolio.value, which is not set; set it")
    if isinstance(instrument, Exposure):
        return money
    if instrument.starts_near_zero or unit_value <= 0:
        raise ValueError(
            f"the value of a {position.type} does not tell its size; give its quantity"
        )
    return money / unit_value


def groups_of(
    portfolio: Portfolio, holdings: Sequence[Holding], has_limits: bool = False
) -> dict[str, dict[str, list[int]]]:
    """Return the holdings of each group, by column and by the group's name.

    By default a column that tells little is left out, unless some group `has_limits`.
    """
    labelled = list(dict.fromkeys(key for holding in holdings for key in holding.position.labels))
    known = ["type", "factor", "currency", "id", *labelled]
    groups = {}
    for asked in labelled if portfolio.group_by is None else portfolio.group_by:
        column = next((key for key in known if key.casefold() == asked.casefold()), None)
        if column is None:
            raise InputError(
                f"portfolio.group_by: no position has a {asked}; {suggestion(asked, known)}"
            )
        members = members_by(holdings, column)
        is_telling = 1 < len(members) < len(holdings)
        if portfolio.group_by or (
            (has_limits or is_telling) and len(members) <= _MOST_DEFAULT_GROUPS
        ):
            groups[asked] = members
    return groups


def members_by(holdings: Sequence[Holding], column: str) -> dict[str, list[int]]:
    """Return the places of the holdings that have each entry in a column."""
    members: dict[str, list[int]] = {}
    for place, holding in enumerate(holdings):
        entry = (
            holding.instrument.currency if column == "currency" else holding.position.label(column)
        )
        members.setdefault(entry or _NO_GROUP, []).append(place)
    return members


def benchmark_holdings(config: Config, today: Today, held: Sequence[Holding]) -> list[Holding]:
    """Return one unit of money in the benchmark. A factor is in the currency that it is held in."""
    assert config.portfolio is not None
    currencies = {
        h.instrument.factor: h.instrument.currency for h in held if isinstance(h.instrument, Asset)
    }
    rows = []
    for name, weight in config.portfolio.benchmark.items():
        row = Position(factor=name, weight=weight, source=f"portfolio.benchmark.{name}")
        known = any(factor.name == name for factor in today.factors)
        currency = currencies.get(today.index(name)) if known else None
        rows.append(row.model_copy(update={"currency": currency}))
    unit = config.model_copy(update={"portfolio": Portfolio(value=1.0)})
    return holdings_of(unit, rows, today, {})
