"""Running every check, and suggesting models from what they find."""

import warnings
from collections.abc import Callable
from typing import Literal

import numpy as np

from volsim.analysis.inspection import distribution, dynamics, together
from volsim.analysis.inspection.finding import Finding, undecided
from volsim.analysis.inspection.together import Lead
from volsim.config.durations import Clock
from volsim.config.recommended import recommended_model
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import FEWEST_CHANGES, History, Series
from volsim.models import registry
from volsim.models.base.marginal import Fact, MarginalModel
from volsim.models.base.parameters import Calibration
from volsim.numerics.arrays import Vector
from volsim.simulation.executor import in_order

_CHECKS: dict[str, Callable[[Series], Finding]] = {
    "normality": distribution.normality,
    "tail_index": distribution.tail_index,
    "aggregation": distribution.aggregation,
    "scaling": distribution.scaling,
    "autocorrelation": dynamics.autocorrelations,
    "clustering": dynamics.clustering,
    "leverage": dynamics.leverage,
    "memory": dynamics.long_memory,
    "weekday_effect": dynamics.weekday_effect,
    "january_effect": dynamics.january_effect,
    "mean_reversion": dynamics.mean_reversion,
}
_FACTS: dict[str, Fact] = {
    "mean_reversion": "mean reversion",
    "normality": "fat tails",
    "clustering": "clustering",
    "leverage": "leverage",
    "memory": "long memory",
}
# Brigo, Dalessandro, Neugebauer and Triki (2007), by mean reversion and then by fat tails.
_FAMILIES = {
    (False, False): "a Brownian motion",
    (False, True): "GARCH, jumps or variance gamma",
    (True, False): "Vasicek",
    (True, True): "exponential Vasicek, CIR or Vasicek with jumps",
}


class Suggestion(Record):
    """The models to try on a series, given the stylised facts that it shows."""

    facts: list[str]
    family: str
    """The family that Brigo et al. (2007) advise for this mix of mean reversion and fat tails."""
    models: list[str]
    """The recommended model if it suits, then those that capture most facts with the least besides."""
    uncaptured: list[str]
    """The facts that the first of them misses."""


class FactorInspection(Record):
    """The findings for one factor, and the models that they suggest."""

    kind: str
    observations: int
    first_date: str | None
    last_date: str | None
    step_name: str = "step"
    """What one step of the series is called, such as "day" or "month"."""
    findings: dict[str, Finding]
    suggestion: Suggestion


class Inspection(Record):
    """The stylised facts of each factor, and of the factors together."""

    format: Literal["volsim.inspect/1"] = "volsim.inspect/1"
    version: str
    data_sha256: str
    warnings: list[str]
    factors: dict[str, FactorInspection]
    together: dict[str, Finding]
    """The findings on how the factors move together."""
    leads: list[Lead]
    """The pairs in which one factor's change predicts the other's next one."""


def inspect(history: History, progress: Callable[[int, int], None], threads: int = 1) -> Inspection:
    """Run every check. `progress` hears how many factors are done, of how many."""
    factors: dict[str, FactorInspection] = {}
    # What a degenerate series does to a statistic shows as a null, not as a library's warning. The
    # filters belong to the process, so they are set once, around all the threads.
    with warnings.catch_warnings():
        dynamics.import_libraries()
        warnings.simplefilter("ignore")
        results = in_order(_inspect_factor, history.series, threads)
        for factor, result in zip(history.factors, results, strict=True):
            factors[factor.name] = result
            progress(len(factors), len(history.series))
    joint, leads = _together(history, threads)
    return Inspection(
        version=__version__,
        data_sha256=history.digest(),
        warnings=list(history.warnings),
        factors=factors,
        together=joint,
        leads=leads,
    )


def _inspect_factor(series: Series) -> FactorInspection:
    with np.errstate(all="ignore"):
        findings = {name: check(series) for name, check in _CHECKS.items()}
    return FactorInspection(
        kind=series.factor.kind,
        observations=len(series),
        first_date=series.first_date,
        last_date=series.last_date,
        step_name=Clock.of_history(History((series,))).step_name,
        findings=findings,
        suggestion=_suggestion(series, findings),
    )


def _suggestion(series: Series, findings: dict[str, Finding]) -> Suggestion:
    facts = [fact for check, fact in _FACTS.items() if findings[check].present]
    usable = {
        name: model.captures
        for name, model in registry.models(MarginalModel).items()
        if series.factor.kind in model.kinds and model.captures is not None
    }
    merits = {
        name: (len(captured & set(facts)), -len(captured - set(facts)))
        for name, captured in usable.items()
    }
    default = registry.DEFAULT_MARGINAL().name
    best = sorted(
        (name for name in merits if merits[name] == max(merits.values())),
        key=lambda name: name != default,
    )
    recommended = recommended_model(series)
    # A short history of a rate or a spread seldom proves that it reverts, but long paths must.
    suits = recommended.level_dependent or ("clustering" in facts and "mean reversion" not in facts)
    if suits or recommended.name in best:
        best = list(dict.fromkeys([recommended.name, *best]))
    return Suggestion(
        facts=list(facts),
        family=_FAMILIES["mean reversion" in facts, "fat tails" in facts],
        models=best,
        uncaptured=[fact for fact in facts if fact not in usable[best[0]]],
    )


def _together(history: History, threads: int) -> tuple[dict[str, Finding], list[Lead]]:
    """Return the findings about the factors together, and the pairs in which one leads."""
    if len(history.series) == 1:
        return {}, []
    if len(history.shared_dates) < max(FEWEST_CHANGES, 2 * len(history.series)):
        return dict.fromkeys(
            ("constant_correlation", "lead_lag"), undecided("too few shared dates")
        ), []
    residuals = history.carried_scores(list(in_order(_residuals, history.series, threads)))
    leads = together.leads(residuals, [factor.name for factor in history.factors])
    return {
        "constant_correlation": together.constant_correlation(residuals),
        "lead_lag": together.lead_lag(leads),
    }, leads


def _residuals(series: Series) -> Vector:
    """Return the normal scores of a series under the default model, which removes clustering."""
    model = registry.DEFAULT_MARGINAL()
    distribution = model.filter(
        model.fit(series, Calibration(standard_errors="none")), series
    ).predictive
    return distribution.normal_scores(series.changes)
