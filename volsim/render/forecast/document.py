"""A forecast's opening, and its sections on all the factors together."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from volsim.analysis.forecast import Forecast, Term
from volsim.core.errors import listing
from volsim.render.charts.svg import heat_map
from volsim.render.document import (
    Cell,
    Chart,
    Charts,
    Document,
    Part,
    Row,
    Section,
    Table,
    Tile,
    left_out,
)
from volsim.render.forecast.factors import FactorView, each_factor, term_name, term_table
from volsim.render.formats import counted, fixed, percent

_MOST_PAIRS = 190  # all those of 20 factors
_MOST_IN_BRIEF, _FEWEST_ROWS, _MOST_NAMED = 10, 3, 3
_PORTFOLIOS = {"target_return": "Target return", "minimum_variance": "Minimum variance"}
# A reader is told of a relative error, a ratio of volatilities and gross weights beyond these.
_NOISY, _FAR_FROM_TODAY, _LEVERAGED = 0.05, 2, 3
_UNITS = "A price is in percent, and a rate or any other level in its own unit."
_METHOD = (
    "The annual volatility is that of a single period, scaled to a year. The 99% value at risk (VaR) is "
    "the fall from today that one simulated path in a hundred exceeds."
)


def forecast_document(forecast: Forecast) -> Document:
    """Describe a forecast: each factor's risk, the correlations and the portfolio weights."""
    last = forecast.terms[-1]
    ends = forecast.terms[:1] if last.horizon == 1 else [forecast.terms[0], last]
    factors = [FactorView(name, i, each) for i, (name, each) in enumerate(forecast.factors.items())]
    factors.sort(key=lambda f: (not f.is_price, -(f.var(last) or last.volatility[f.index])))
    overview = _overview(forecast, factors, ends)
    term = term_table(forecast, factors[0])
    brief = [
        overview,
        *_portfolios(forecast, ends),
        *_correlations(forecast, ends),
        Section("Term structure", f"of {factors[0].name}", [term]),
    ]
    start = f" from {forecast.date}" if forecast.date else ""
    what = counted(len(factors), "factor") if len(factors) > 1 else factors[0].name
    return Document(
        title="Forecast of volatility and value at risk",
        summary=[
            Cell(f"Forecast of {what} over {term_name(forecast, last)}{start}", "bold"),
            f"The simulated figures come from {forecast.paths:,} paths with seed {forecast.seed}, "
            "without any stress.",
        ],
        verdict=Cell(_verdict(forecast, factors), "bold"),
        tiles=[tile for factor in factors[:2] for tile in _tiles(forecast, factor, ends)],
        concerns=list(_concerns(forecast, factors)),
        warnings=forecast.warnings,
        brief=[replace(section, parts=list(_cut(section.parts))) for section in brief],
        sections=[
            replace(overview, explanation=_METHOD),
            *_portfolios(forecast, forecast.terms),
            *_correlations(forecast, forecast.terms),
            each_factor(forecast, factors),
        ],
        provenance={
            "Version": f"volsim {forecast.version}",
        },
    )


def _cut(parts: Sequence[Part]) -> Iterator[Table]:
    """Keep the tables, and only the first rows of those that are in order of importance."""
    for table in (part for part in parts if isinstance(part, Table)):
        rows = table.rows[:_MOST_IN_BRIEF] if table.fewest_rows else table.rows
        yield replace(table, rows=rows, omitted=table.omitted + len(table.rows) - len(rows))


def _verdict(forecast: Forecast, factors: Sequence[FactorView]) -> str:
    factor, last = factors[0], forecast.terms[-1]
    now, then = (factor.annual_volatility(horizon) for horizon in (1, last.horizon))
    if last.horizon == 1:
        trend = f"is {factor.text(now)}"
    elif math.isclose(now, then, rel_tol=0.01):
        trend = f"is expected to stay near {factor.text(now)}"
    else:
        direction = "rise" if then > now else "fall"
        trend = f"is expected to {direction} from {factor.text(now)} to {factor.text(then)}"
    if (var := factor.var(last)) is None:
        return f"The annual volatility of {factor.name} {trend}."
    has_rivals = len(factors) > 1 and factors[1].is_price == factor.is_price
    return (
        f"{factor.name} has {'the largest' if has_rivals else 'a'} 99% VaR over "
        f"{term_name(forecast, last)}{', at' if has_rivals else ' of'} {factor.text(var)}, and its annual "
        f"volatility {trend}."
    )


def _tiles(forecast: Forecast, factor: FactorView, ends: Sequence[Term]) -> Iterator[Tile]:
    unit = "as a share of today's price" if factor.is_price else "as a fall in its own unit"
    for term in ends:
        title = f"{factor.name}: 99% VaR over {term_name(forecast, term)}"
        yield Tile(title, factor.text(factor.var(term)), unit)
    now, then = (factor.text(factor.annual_volatility(h)) for h in (1, forecast.horizon))
    note = f"today, and {then} in {term_name(forecast, ends[-1])}" if len(ends) > 1 else "today"
    yield Tile(f"{factor.name}: annual volatility", now, note)


def _concerns(forecast: Forecast, factors: Sequence[FactorView]) -> Iterator[str]:
    last = forecast.terms[-1]
    horizon, noisy, rising, falling = term_name(forecast, last), [], [], []
    for factor in factors:
        volatility = factor.forecast.volatility
        if factor.forecast.volatility_error[-1] > _NOISY * volatility[-1]:
            noisy.append(factor.name)
        elif volatility[-1] > _FAR_FROM_TODAY * volatility[0]:
            rising.append(factor.name)
        elif volatility[0] > _FAR_FROM_TODAY * volatility[-1]:
            falling.append(factor.name)
    for names, finding in (
        (noisy, f"in {horizon} has a Monte Carlo error of over {_NOISY:.0%}; raise --paths"),
        (rising, f"is expected to more than double within {horizon}"),
        (falling, f"is today more than twice what is expected in {horizon}"),
    ):
        if names:
            yield f"The volatility of {listing(names, _MOST_NAMED)} {finding}."
    for key, title in _PORTFOLIOS.items():
        portfolio = getattr(last, key)
        if portfolio and (gross := sum(map(abs, portfolio.weights.values()))) > _LEVERAGED:
            yield (
                f"The {title.lower()} portfolio over {horizon} is leveraged: its long and short "
                f"positions add up to {gross:,.1f} times its value."
            )


def _overview(forecast: Forecast, factors: Sequence[FactorView], ends: Sequence[Term]) -> Section:
    rows = [
        [
            factor.name,
            *(factor.text(factor.var(term)) for term in ends),
            *(factor.text(factor.annual_volatility(term.horizon)) for term in ends),
        ]
        for factor in factors
    ]
    headings = [f"99% VaR\nover {term_name(forecast, term)}" for term in ends]
    headings += ["Annual volatility\ntoday"]
    headings += [f"Annual volatility\nin {term_name(forecast, term)}" for term in ends[1:]]
    remarks = [] if all(factor.is_price for factor in factors) else [_UNITS]
    return Section(
        "Factors", "largest VaR first", [Table([""], headings, rows, _FEWEST_ROWS)], remarks
    )


def _correlations(forecast: Forecast, terms: Sequence[Term]) -> list[Section]:
    names, last = list(forecast.factors), terms[-1]
    if len(names) < 2:
        return []
    pairs = itertools.combinations(range(len(names)), 2)
    ranked = sorted(pairs, key=lambda pair: -abs(last.correlation[pair[0]][pair[1]]))
    rows = [
        [names[i], names[j], *(fixed(term.correlation[i][j], 2) for term in terms)]
        for i, j in ranked[:_MOST_PAIRS]
    ]
    headings = [term_name(forecast, term) for term in terms]
    parts: list[Part] = [Table(["", ""], headings, rows, _FEWEST_ROWS, len(ranked) - len(rows))]

    def maps() -> list[Chart]:
        return [
            Chart(f"Over {term_name(forecast, t)}", svg=heat_map(names, np.array(t.correlation), 2))
            for t in {term.horizon: term for term in (terms[0], last)}.values()
        ]

    if len(names) > 2:
        parts.insert(0, Charts(maps, 2))
    remarks = (
        left_out(len(ranked), _MOST_PAIRS, "strongest pairs") if terms is forecast.terms else []
    )
    return [Section("Correlation", "of the total changes, strongest first", parts, remarks)]


def _portfolios(forecast: Forecast, terms: Sequence[Term]) -> Iterator[Section]:
    for key, title in _PORTFOLIOS.items():
        portfolios = [getattr(term, key) for term in terms]
        if not all(portfolios):
            continue
        weights = portfolios[-1].weights
        rows: list[Row] = [
            [Cell("Volatility", "bold"), *(percent(each.volatility, 1) for each in portfolios)],
            *(
                [name, *(percent(each.weights[name], 1) for each in portfolios)]
                for name in sorted(weights, key=lambda name: -abs(weights[name]))
            ),
        ]
        table = Table([""], [term_name(forecast, term) for term in terms], rows, 1 + _FEWEST_ROWS)
        yield Section(f"{title} weights", "largest first; short sales are allowed", [table])
