"""Deciding from the head of a file which columns hold the timestamps, the tickers and the prices."""

import re
from dataclasses import dataclass, replace

from volsim.core.errors import listing
from volsim.data import vocabulary
from volsim.data.candidates import CandidateSeries, find_candidates
from volsim.data.layout import TableLayout
from volsim.data.table import DatedTable, date_cells
from volsim.data.vocabulary import folded, word
from volsim.intraday.options import RealizedOptions
from volsim.intraday.ticks import UNWANTED, AssetRegistry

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
    """A column of prices to read."""

    column: int
    asset: int | None
    """The number of its asset, or None if a column of tickers gives each row's."""
    opens: int | None
    """The column of the bars' opens, if they are used."""


@dataclass(frozen=True)
class ColumnPlan:
    """The columns of a table to read, besides its timestamps."""

    ticker: int | None
    """The column of tickers, if the table is a long one."""
    prices: list[PriceColumn]

    @property
    def columns(self) -> set[int]:
        """The indexes of all these columns."""
        used = {
            self.ticker,
            *(index for price in self.prices for index in (price.column, price.opens)),
        }
        return {index for index in used if index is not None}


def stamp_columns(layout: TableLayout) -> list[int]:
    """Return the columns of the date, and then that of the time of day if it stands apart."""
    assert layout.date_column is not None
    used = sorted(date_cells(layout, layout.date_column)[1])
    first = layout.body.row_text(0)
    if any(":" in first[index] for index in used) or len(used) > 1:
        return used
    return used + [index for index, cell in enumerate(first) if _TIME_OF_DAY.fullmatch(cell)][:1]


def make_plan(
    table: DatedTable,
    stamps: list[int],
    options: RealizedOptions,
    registry: AssetRegistry,
    several_files: bool,
) -> ColumnPlan:
    """Return the columns to read, and register the assets of a wide table."""
    table = _resolve_columns(replace(table, keys=table.keys | set(stamps)), options)
    source, names = table.source, table.names
    candidates = list(find_candidates(table, several_files))
    if candidates and candidates[0].rows is not None:
        ticker = names.index(table.file_report.inferred["ticker_column"])
        return ColumnPlan(ticker, [_price_column(candidates[0], None, options)])

    by_default = {candidate.column for candidate in candidates if candidate.by_default}
    requested = set(map(folded, source.columns or ()))
    prices: list[PriceColumn] = []
    for candidate in candidates:
        by_name = folded(candidate.name) in requested and candidate.column not in by_default
        if not (candidate.by_default or by_name):
            continue
        if candidate.ambiguity:
            raise candidate.ambiguity
        asset = registry.number(candidate.name, column=names[candidate.column])
        if asset in (price.asset for price in prices):
            message = f"two columns would both be {registry.names[asset]}"
            raise table.file_report.error(f"{message}; choose with data.columns")
        if asset != UNWANTED:
            prices.append(_price_column(candidate, asset, options))
    if not by_default and not prices:
        raise table.file_report.error("no column holds prices; set data.value_column")
    if len(prices) > 1 and not requested and table.file_report.inferred.get("header_line") == "0":
        table.file_report.warn("without a header, each column is an asset; set data.columns if not")
    return ColumnPlan(None, prices)


def _resolve_columns(table: DatedTable, options: RealizedOptions) -> DatedTable:
    """Return the table with its columns of trade details set aside, and its source's keys filled in.

    Raises InputError for what the head of a file cannot decide. Timestamps repeat among ticks
    anyway, so only its name shows a column to hold tickers.
    """
    source, names = table.source, table.names
    configured = {source.ticker_column, source.value_column, *(source.columns or ())}
    requested = {folded(name) for name in configured if name}
    data_columns = [index for index in range(len(names)) if index not in table.keys]
    unrequested = [index for index in data_columns if folded(names[index]) not in requested]
    tickers = [index for index in data_columns if word(names[index]) in vocabulary.TICKER_NAMES]
    tickers = [index for index in tickers if not table.tickers and _may_hold_tickers(table, index)]
    numeric = [
        index for index in data_columns if index not in tickers and table.holds_numbers(index)
    ]
    price_columns = [index for index in numeric if word(names[index]) in _PRICES]
    ignored = {
        index for index in unrequested if price_columns and word(names[index]) in _TRADE_DETAILS
    }
    ignored |= {index for index in unrequested if word(names[index]) in _SIZES}
    texts = [
        index
        for index in unrequested
        if index not in {*ignored, *numeric, *tickers} and table.sample(index)
    ]
    is_long = bool(tickers or source.ticker_column)
    if texts and not is_long and not options.asset:
        raise table.file_report.error(
            f"{listing(names[index] for index in texts)} may hold tickers; set data.ticker_column, or "
            "pass --asset NAME if all rows are of one asset"
        )
    if not (price_columns or requested) and {word(names[index]) for index in numeric} & _QUOTES:
        raise table.file_report.error("these are quotes; set data.value_column to the one to use")

    update: dict[str, object] = {}
    if len(tickers) == 1 and not source.ticker_column:
        update["ticker_column"] = names[tickers[0]]
    prices_requested = any(folded(names[index]) in requested for index in numeric)
    if len(price_columns) == 1 and not (prices_requested or source.value_column or table.tickers):
        update["value_column"] = names[price_columns[0]]
        known = vocabulary.PRICE_FIELDS | _TRADE_DETAILS | _QUOTES
        if not is_long and (
            unknown := [names[index] for index in numeric if word(names[index]) not in known]
        ):
            table.file_report.warn(
                f"took {names[price_columns[0]]} for the price and skipped {listing(unknown)}; "
                "set data.columns if these are assets, or else data.value_column"
            )
    # A column that is empty at the top of a wide table is an asset that starts late.
    late = [
        names[index] for index in unrequested if index not in ignored and not table.sample(index)
    ]
    late = [name for name in late if not name.startswith("column ")]
    if late and not (is_long or price_columns or requested):
        update["columns"] = late
    keys = table.keys | ignored | set(texts)
    return replace(table, keys=keys, source=source.model_copy(update=update))


def _may_hold_tickers(table: DatedTable, column: int) -> bool:
    """Tell whether a column holds text or whole numbers, as tickers such as 0700 are.

    Its name is not enough, since a column called STOCK may hold prices.
    """
    return not table.holds_numbers(column) or all(map(str.isdecimal, table.sample(column)))


def _price_column(
    candidate: CandidateSeries, asset: int | None, options: RealizedOptions
) -> PriceColumn:
    """Return a candidate's column, with the bars' opens unless the close is an adjusted one."""
    table, column = candidate.table, candidate.column
    opens = [index for index, name in candidate.fields().items() if word(name) in vocabulary.OPENS]
    if not opens or word(table.names[column]) not in _PRICES - vocabulary.CLOSES[0]:
        return PriceColumn(column, asset, None)
    return PriceColumn(column, asset, opens[0] if options.bars else None)
