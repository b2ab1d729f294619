"""Which columns hold the stamps, the tickers and the prices, as the head of a file shows."""

import re
from dataclasses import dataclass, replace

from volsim.core.errors import listing
from volsim.data import vocabulary
from volsim.data.candidates import CandidateSeries, offers
from volsim.data.layout import Layout
from volsim.data.table import DatedTable, date_cells
from volsim.data.vocabulary import folded, word
from volsim.intraday.options import RealizedOptions
from volsim.intraday.ticks import UNWANTED, Register

# What feeds record beside a trade. These are neither prices nor tickers.
_TRADE_DETAILS = vocabulary.words(
    "size qty quantity amount volume vol shares lots count trades bidsize asksize bidvolume "
    "askvolume quoteqty id tradeid seq sequence side type ex exch exchange venue cond "
    "condition conditions corr flag flags tape currency isbuyermaker isbestmatch"
)
_SIZES = vocabulary.words("size volume qty quantity")
_QUOTES = vocabulary.words("bid ask offer ofr bidprice askprice")
_PRICES = frozenset().union(*vocabulary.CLOSES)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d[\d:.,]*( ?[AP]M)?", re.IGNORECASE)


@dataclass(frozen=True)
class PriceColumn:
    column: int
    asset: int | None
    """None where a column of tickers says."""
    opens: int | None


@dataclass(frozen=True)
class Plan:
    ticker: int | None
    prices: list[PriceColumn]

    @property
    def columns(self) -> set[int]:
        used = {self.ticker, *(at for own in self.prices for at in (own.column, own.opens))}
        return {at for at in used if at is not None}


def stamp_columns(layout: Layout) -> list[int]:
    """The date, and then the time of day if it stands apart."""
    assert layout.date_column is not None
    used = sorted(date_cells(layout, layout.date_column)[1])
    first = layout.body.row_text(0)
    if any(":" in first[at] for at in used) or len(used) > 1:
        return used
    return used + [at for at, cell in enumerate(first) if _TIME_OF_DAY.fullmatch(cell)][:1]


def make_plan(
    table: DatedTable,
    stamps: list[int],
    recipe: RealizedOptions,
    register: Register,
    several_files: bool,
) -> Plan:
    table = _settled(replace(table, keys=table.keys | set(stamps)), recipe)
    source, names = table.source, table.names
    offered = list(offers(table, several_files))
    if offered and offered[0].rows is not None:
        ticker = names.index(table.findings.understood["ticker_column"])
        return Plan(ticker, [_price_column(offered[0], None, recipe)])

    by_default = {offer.column for offer in offered if offer.by_default}
    asked = set(map(folded, source.columns or ()))
    prices: list[PriceColumn] = []
    for offer in offered:
        by_name = folded(offer.name) in asked and offer.column not in by_default
        if not (offer.by_default or by_name):
            continue
        if offer.doubt:
            raise offer.doubt
        asset = register.number(offer.name, column=names[offer.column])
        if asset in (own.asset for own in prices):
            message = f"two columns would both be {register.names[asset]}"
            raise table.findings.error(f"{message}; choose with data.columns")
        if asset != UNWANTED:
            prices.append(_price_column(offer, asset, recipe))
    if not by_default and not prices:
        raise table.findings.error("no column holds prices; set data.value_column")
    if len(prices) > 1 and not asked and table.findings.understood.get("header_line") == "0":
        table.findings.warn("without a header, each column is an asset; set data.columns if not")
    return Plan(None, prices)


def _settled(table: DatedTable, recipe: RealizedOptions) -> DatedTable:
    """Hide what only describes a trade, and refuse what the head of a file cannot decide.

    Stamps repeat among ticks anyway, so only its name shows a column to hold tickers.
    """
    source, names = table.source, table.names
    given = {source.ticker_column, source.value_column, *(source.columns or ())}
    asked = {folded(name) for name in given if name}
    free = [at for at in range(len(names)) if at not in table.keys]
    others = [at for at in free if folded(names[at]) not in asked]
    tickers = [at for at in free if word(names[at]) in vocabulary.TICKER_NAMES]
    tickers = [at for at in tickers if not table.tickers and _may_hold_tickers(table, at)]
    numeric = [at for at in free if at not in tickers and table.holds_numbers(at)]
    priced = [at for at in numeric if word(names[at]) in _PRICES]
    hidden = {at for at in others if priced and word(names[at]) in _TRADE_DETAILS}
    hidden |= {at for at in others if word(names[at]) in _SIZES}
    texts = [at for at in others if at not in {*hidden, *numeric, *tickers} and table.sample(at)]
    long = bool(tickers or source.ticker_column)
    if texts and not long and not recipe.asset:
        raise table.findings.error(
            f"{listing(names[at] for at in texts)} may hold tickers; set data.ticker_column, or "
            "pass --asset NAME if all rows are of one asset"
        )
    if not (priced or asked) and {word(names[at]) for at in numeric} & _QUOTES:
        raise table.findings.error("these are quotes; set data.value_column to the one to use")

    update: dict[str, object] = {}
    if len(tickers) == 1 and not source.ticker_column:
        update["ticker_column"] = names[tickers[0]]
    chosen = any(folded(names[at]) in asked for at in numeric)
    if len(priced) == 1 and not (chosen or source.value_column or table.tickers):
        update["value_column"] = names[priced[0]]
        known = vocabulary.PRICE_FIELDS | _TRADE_DETAILS | _QUOTES
        if not long and (unknown := [names[at] for at in numeric if word(names[at]) not in known]):
            table.findings.warn(
                f"took {names[priced[0]]} for the price and skipped {listing(unknown)}; "
                "set data.columns if these are assets, or else data.value_column"
            )
    # A column that is empty at the top of a wide table is an asset that starts late.
    late = [names[at] for at in others if at not in hidden and not table.sample(at)]
    late = [name for name in late if not name.startswith("column ")]
    if late and not (long or priced or asked):
        update["columns"] = late
    keys = table.keys | hidden | set(texts)
    return replace(table, keys=keys, source=source.model_copy(update=update))


def _may_hold_tickers(table: DatedTable, column: int) -> bool:
    """A column called STOCK may hold prices, but tickers such as 0700 have no fractions."""
    return not table.holds_numbers(column) or all(map(str.isdecimal, table.sample(column)))


def _price_column(
    offer: CandidateSeries, asset: int | None, recipe: RealizedOptions
) -> PriceColumn:
    """With the bars' opens, unless the close is adjusted and they may not be."""
    table, column = offer.table, offer.column
    opens = [at for at, name in offer.fields().items() if word(name) in vocabulary.OPENS]
    if not opens or word(table.names[column]) not in _PRICES - vocabulary.CLOSES[0]:
        return PriceColumn(column, asset, None)
    return PriceColumn(column, asset, opens[0] if recipe.bars else None)
