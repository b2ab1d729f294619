"""A forecast as a document."""

import itertools
from collections.abc import Iterator

from volsim.analysis.forecast import Forecast
from volsim.render.document import Cell, Document, Row, Section, Table, left_out
from volsim.render.formats import fixed, number, percent, steps_text

_MOST_PAIRS = 15
_NEWS_STRIDE = 2  # the curve has two points for each standard deviation
_PORTFOLIOS = {"minimum_variance": "Minimum variance", "target_return": "Target return"}


def forecast_document(forecast: Forecast) -> Document:
    """Describe a forecast: its term structure, news impact, correlations and portfolio weights."""
    source = f"{forecast.paths:,} paths with seed {forecast.seed}"
    sections = [_term_structure(forecast), _news_impact(forecast)]
    if len(forecast.factors) > 1:
        sections.append(_correlations(forecast))
    return Document(
        title="Forecast",
        summary=[Cell(f"Forecast over {steps_text(forecast.horizon)}, from {source}", "bold")],
        warnings=forecast.warnings,
        sections=[*sections, *_portfolios(forecast)],
    )


def _change_text(value: float, kind: str) -> str:
    return percent(value, 3) if kind == "price" else number(value)


def _horizons(forecast: Forecast) -> list[str]:
    return [f"{term.horizon:,}" for term in forecast.terms]


def _term_structure(forecast: Forecast) -> Section:
    rows: list[Row] = []
    for i, (name, factor) in enumerate(forecast.factors.items()):
        for term in forecast.terms:
            step = term.horizon - 1
            values = [factor.mean[step], factor.volatility[step], factor.volatility_error[step]]
            values += [term.mean[i], term.volatility[i]]
            cells = (_change_text(value, factor.kind) for value in values)
            rows.append(["" if step else name, f"{term.horizon:,}", *cells])
    headings = ["Step", "Mean", "Volatility", "Error", "Total mean", "Total volatility"]
    note = "of each step's change, and of their sum"
    return Section("Term structure", note, [Table([""], headings, rows)])


def _news_impact(forecast: Forecast) -> Section:
    rows: list[Row] = []
    for name, factor in forecast.factors.items():
        volatilities = factor.news_impact.volatility[4:-4:_NEWS_STRIDE]
        rows.append([name, *(_change_text(value, factor.kind) for value in volatilities)])
    headings = [f"{size:+d}" if size else "0" for size in range(-3, 4)]
    note = "next volatility after a move of so many standard deviations"
    return Section("News impact", note, [Table([""], headings, rows)])


def _correlations(forecast: Forecast) -> Section:
    names = list(forecast.factors)
    pairs = list(itertools.combinations(range(len(names)), 2))
    rows: list[Row] = [
        [names[i], names[j], *(fixed(term.correlation[i][j], 2) for term in forecast.terms)]
        for i, j in pairs[:_MOST_PAIRS]
    ]
    return Section(
        "Correlation",
        "of the sums, by horizon",
        [Table(["", ""], _horizons(forecast), rows)],
        left_out(len(pairs), _MOST_PAIRS, "first pairs"),
    )


def _portfolios(forecast: Forecast) -> Iterator[Section]:
    for key, title in _PORTFOLIOS.items():
        portfolios = [getattr(term, key) for term in forecast.terms]
        if not all(portfolios):
            continue
        rows: list[Row] = [
            [name, *(percent(portfolio.weights[name], 0) for portfolio in portfolios)]
            for name in portfolios[0].weights
        ]
        risks = (percent(portfolio.volatility, 1) for portfolio in portfolios)
        rows.append([Cell("volatility", "dim"), *risks])
        note = "weights by horizon; short sales are allowed"
        yield Section(title, note, [Table([""], _horizons(forecast), rows)])
