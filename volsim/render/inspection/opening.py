"""The opening screen of an inspection: its verdict, its headline figures and its concerns."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from volsim.analysis.inspection.finding import Finding
from volsim.analysis.inspection.inspection import FactorInspection, Inspection
from volsim.core.errors import listing
from volsim.render.document import Cell, Tile
from volsim.render.formats import MISSING, counted, number, percent, share_of, span_text
from volsim.render.inspection.checks import CHECKS, DECIDING, showing

_NAMED = 4  # the number of factors that a concern names
_ANSWERS = {True: "yes", False: "no", None: "not tested"}


def summary(inspection: Inspection) -> str:
    """Say what was inspected."""
    factors = inspection.factors.values()
    fewest, most = (pick(factor.observations for factor in factors) for pick in (min, max))
    count = f"{most:,}" if fewest == most else f"{fewest:,} to {most:,}"
    first = min((factor.first_date for factor in factors if factor.first_date), default=None)
    last = max((factor.last_date for factor in factors if factor.last_date), default=None)
    subject = counted(len(factors), "factor") if len(factors) > 1 else listing(inspection.factors)
    return (
        f"The stylised facts of {subject} were tested on {count} changes{span_text(first, last)}."
    )


def verdict(inspection: Inspection) -> Cell:
    """Say which of the deciding facts most factors show, and which model to try first."""
    total = len(inspection.factors)
    facts = [
        CHECKS[check].title.lower().replace("leverage", "a leverage")
        for check in DECIDING
        if 2 * len(showing(inspection, check)) > total
    ]
    model, count = _commonest_model(inspection)
    if total == 1:
        shown = _joined(facts) or "none of the facts that decide the model"
        return Cell(
            f"{listing(inspection.factors)} shows {shown}; try the model {model} first.", "bold"
        )
    share = share_of(count, total, "factor")
    shown = f"Most factors show {_joined(facts)}"
    if not facts:
        shown = "No fact that decides the model shows in most factors"
    elif all(len(showing(inspection, check)) in (0, total) for check in DECIDING):
        shown = f"Every factor shows {_joined(facts)}"
    return Cell(f"{shown}; try the model {model} first for {share}.", "bold")


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _commonest_model(inspection: Inspection) -> tuple[str, int]:
    models = Counter(factor.suggestion.models[0] for factor in inspection.factors.values())
    return models.most_common(1)[0]


def tiles(inspection: Inspection) -> list[Tile]:
    """Return the VaR that the normal distribution understates most, and the deciding facts."""
    total, result = len(inspection.factors), [_var_tile(inspection)]
    for check in DECIDING:
        title, meaning = CHECKS[check]
        shown, untested = (len(showing(inspection, check, outcome)) for outcome in (True, None))
        value = f"{shown:,} of {total - untested:,} factors"
        if total == 1 or untested == total:
            value = _ANSWERS[None if untested else bool(shown)]
        result.append(Tile(title, value, meaning if shown else ""))
    return result


def _var_tile(inspection: Inspection) -> Tile:
    def understatement(name: str) -> float:
        historical, normal = _values_at_risk(inspection.factors[name])
        return historical / normal if historical is not None and normal and normal > 0 else 0

    name = max(inspection.factors, key=understatement)
    factor = inspection.factors[name]
    historical, normal = var_texts(factor)
    note = f"This is history's value at risk; a normal distribution gives {normal}."
    if factor.kind != "price":
        note = (
            f"This is history's value at risk, as a fall in the level; a normal one gives {normal}."
        )
    if historical == MISSING:
        note = "It takes at least 100 changes."
    elif len(inspection.factors) > 1:
        note += " No factor has a higher ratio."
    return Tile(f"1-{factor.step_name} 99% VaR of {name}", historical, note)


def _values_at_risk(factor: FactorInspection) -> list[float | None]:
    return [_figure(factor.findings["normality"], key) for key in ("historical_var", "normal_var")]


def var_texts(factor: FactorInspection) -> list[str]:
    """Write the historical and the normal 99% VaR, as a share of a price or in a level's unit."""
    return [
        number(fall, 3) if fall is None or factor.kind != "price" else percent(-math.expm1(-fall))
        for fall in _values_at_risk(factor)
    ]


def _figure(finding: Finding, name: str) -> float | None:
    value = finding.statistics.get(name)
    return None if isinstance(value, list) else value


def concerns(inspection: Inspection) -> Iterator[str]:
    """Yield the findings that would make a model's figures mislead, the gravest first."""
    factors = inspection.factors.items()
    indexes = {name: _lowest_tail_index(factor) for name, factor in factors}
    if wild := sorted((name for name in indexes if indexes[name] < 2), key=indexes.__getitem__):
        yield (
            f"The variance may be infinite for {listing(wild, _NAMED)}, with a tail index as low as "
            f"{indexes[wild[0]]:.1f}. Check the data for bad quotes, pegs and breaks."
        )
    if inspection.leads:
        lead = inspection.leads[0]
        yield (
            f"One factor leads another in {counted(len(inspection.leads), 'pair')}, most of all "
            f"{lead.leader} before {lead.follower}. Correlations over one "
            f"{inspection.factors[lead.leader].step_name} then misstate those over longer horizons."
        )
    if correlated := showing(inspection, "autocorrelation"):
        yield (
            f"Changes are serially correlated for {listing(correlated, _NAMED)}, so a model with "
            "independent shocks may misstate the risk over longer horizons."
        )
    if (changing := inspection.together.get("constant_correlation")) and changing.present:
        yield (
            "Correlations change over time, so a constant matrix misstates diversification. Use "
            "the dependence model dcc."
        )
    uncaptured: dict[tuple[str, ...], list[str]] = {}
    for fact in dict.fromkeys(fact for _, f in factors for fact in f.suggestion.uncaptured):
        names = tuple(name for name, factor in factors if fact in factor.suggestion.uncaptured)
        uncaptured.setdefault(names, []).append(fact)
    for names, facts in uncaptured.items():
        yield f"The model to try first leaves out {_joined(facts)} for {listing(names, _NAMED)}."
    if short := showing(inspection, "tail_index", None):
        yield f"There are too few large changes to measure the tails of {listing(short, _NAMED)}."


def _lowest_tail_index(factor: FactorInspection) -> float:
    finding = factor.findings["tail_index"]
    return min(_figure(finding, key) or math.inf for key in ("hill_lower", "hill_upper"))
