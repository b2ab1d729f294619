"""The summary of a fit as a document."""

import math
import statistics

from volsim.calibration.overview import (
    PARAMETER_HEADINGS,
    VOLATILITY_HEADINGS,
    FitSummary,
    ModelSummary,
    ParameterSummary,
    VolatilitySummary,
)
from volsim.core.errors import listing
from volsim.render.document import Document, Row, Section, Table

_MOST_LISTED = 3  # a brief sums up the parameters of more factors than this
_NOTABLE_RATIO = 1.5  # of the long-run volatility to the historical one, or the reverse


def fit_document(summary: FitSummary) -> Document:
    """Describe a fit: each model's parameters, and each factor's volatility beside its history's."""
    count = len(summary.volatilities)
    of_factors = [model for model in summary.models[:count] if model.parameters]
    others = [_parameters(model) for model in summary.models[count:] if model.parameters]
    each_factor = list(map(_parameters, of_factors))
    by_gap = sorted(summary.volatilities, key=_gap_to_history, reverse=True)
    return Document(
        title="Fit",
        summary=summary.opening(),
        concerns=_concerns(by_gap),
        warnings=summary.warnings,
        sections=[*each_factor, *others, _volatilities(summary, summary.volatilities)],
        brief=[
            _volatilities(summary, by_gap, "The factors farthest from their history come first."),
            *(each_factor if len(of_factors) <= _MOST_LISTED else [_across_factors(of_factors)]),
            *reversed(others),
        ],
    )


def _concerns(rows: list[VolatilitySummary]) -> list[str]:
    """Name the factors whose long run is unlike their history. An infinite one has a warning."""
    far = [row.factor for row in rows if math.log(_NOTABLE_RATIO) < _gap_to_history(row) < math.inf]
    if not far:
        return []
    return [
        f"The long-run and the historical volatility are more than {_NOTABLE_RATIO} times apart for "
        f"{listing(far)}, which makes long horizons doubtful."
    ]


def _parameters(model: ModelSummary) -> Section:
    rows = [parameter.cells() for parameter in model.parameters]
    table = Table(PARAMETER_HEADINGS[:1], PARAMETER_HEADINGS[1:], rows, fewest_rows=8)
    return Section(f"{model.subject}: {model.model}", parts=[table])


def _across_factors(models: list[ModelSummary]) -> Section:
    """Return the range of each parameter among the factors that have the same model."""
    by_model: dict[str, dict[str, list[ParameterSummary]]] = {}
    for model in models:
        for parameter in model.parameters:
            by_model.setdefault(model.model, {}).setdefault(parameter.name, []).append(parameter)
    rows: list[Row] = []
    for label, parameters in by_model.items():
        for place, (name, alike) in enumerate(parameters.items()):
            estimates = [parameter.estimate for parameter in alike]
            figures = (f"{pick(estimates):.4g}" for pick in (min, statistics.median, max))
            bound = sum(parameter.is_on_bound for parameter in alike)
            rows.append(["" if place else label, name, *figures, f"{bound:,} of {len(alike):,}"])
    headings = ["lowest", "median", "highest", "on a bound"]
    table = Table(["model", "parameter"], headings, rows, fewest_rows=12)
    return Section("Parameters across the factors", parts=[table])


def _volatilities(summary: FitSummary, rows: list[VolatilitySummary], order: str = "") -> Section:
    cells = [row.cells() for row in rows]
    table = Table(VOLATILITY_HEADINGS[:1], VOLATILITY_HEADINGS[1:], cells, fewest_rows=5)
    remarks = [order] if order and len(rows) > _MOST_LISTED else []
    return Section(summary.volatility_title(), parts=[table], remarks=remarks)


def _gap_to_history(row: VolatilitySummary) -> float:
    """Return how far the long-run volatility lies from history's, as the size of their log ratio."""
    if "long_run_volatility" in row.infinite:
        return math.inf
    return abs(math.log(row.long_run / row.historical)) if row.long_run and row.historical else 0
