"""A forecast as terminal tables."""

import itertools
from collections.abc import Iterator

from rich.console import Group, RenderableType

from volsim.analysis.forecast import Forecast
from volsim.render.terminal import (
    add_row,
    fixed,
    number,
    percent,
    plain,
    section,
    steps_text,
    table,
    warning_lines,
)

_MOST_PAIRS = 15
_NEWS_STRIDE = 2  # the curve has two points for each standard deviation


def forecast_tables(forecast: Forecast) -> RenderableType:
    title = (
        f"Forecast over {steps_text(forecast.horizon)}, from "
        f"{forecast.paths:,} paths with seed {forecast.seed}"
    )
    return Group(plain(title, "bold"), *warning_lines(forecast.warnings), *_parts(forecast))


def _size(value: float, kind: str) -> str:
    return percent(value, 3) if kind == "price" else number(value)


def _parts(forecast: Forecast) -> Iterator[RenderableType]:
    grid = table([""], ["step", "mean", "volatility", "error", "total mean", "total volatility"])
    for i, (name, factor) in enumerate(forecast.factors.items()):
        for term in forecast.terms:
            own = (
                values[term.horizon - 1]
                for values in (factor.mean, factor.volatility, factor.volatility_error)
            )
            cells = (
                _size(value, factor.kind) for value in (*own, term.mean[i], term.volatility[i])
            )
            add_row(grid, name * (term.horizon == 1), f"{term.horizon:,}", *cells)
    yield section("Term structure", "of each step's change, and of their sum", grid)

    grid = table([""], [f"{size:+d}" if size else "0" for size in range(-3, 4)])
    for name, factor in forecast.factors.items():
        add_row(
            grid,
            name,
            *(_size(x, factor.kind) for x in factor.news_impact.volatility[4:-4:_NEWS_STRIDE]),
        )
    yield section(
        "News impact", "next volatility after a move of so many standard deviations", grid
    )

    names, terms = list(forecast.factors), forecast.terms
    steps = [f"{term.horizon:,}" for term in terms]
    if len(names) > 1:
        grid, pairs = table(["", ""], steps), list(itertools.combinations(range(len(names)), 2))
        for i, j in pairs[:_MOST_PAIRS]:
            add_row(grid, names[i], names[j], *(fixed(term.correlation[i][j], 2) for term in terms))
        more = [f"--format json has all {len(pairs):,} pairs."] * (len(pairs) > _MOST_PAIRS)
        yield section("Correlation", "of the sums, by horizon", grid, remarks=more)
    for key, title in (
        ("minimum_variance", "Minimum variance"),
        ("target_return", "Target return"),
    ):
        if all(found := [getattr(term, key) for term in terms]):
            grid = table([""], steps)
            for name in found[0].weights:
                add_row(grid, name, *(percent(own.weights[name], 0) for own in found))
            add_row(
                grid, plain("volatility", "dim"), *(percent(own.volatility, 1) for own in found)
            )
            yield section(title, "weights by horizon; short sales are allowed", grid)
