"""A comparison of models as a document."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.marginal import Candidate, Ranking
from volsim.analysis.comparison.multivariate import MultivariateCandidate, MultivariateRanking
from volsim.analysis.comparison.ranking import Score, score_at
from volsim.render.charts.svg import bars
from volsim.render.document import (
    MOST_CHARTED,
    Cell,
    Chart,
    Charts,
    Document,
    Part,
    Row,
    Section,
    Table,
    Tile,
)
from volsim.render.formats import MISSING, fixed, level_text, number, p_value, percent, steps_text

Candidates: TypeAlias = Sequence[Candidate | MultivariateCandidate]

_CONFIDENCE_SET = 0.1
_MOST_TILES = 6
_TOGETHER = "All factors together"
_SCORES = {
    "fz0": "FZ0",
    "crps": "CRPS",
    "tail_score": "Tail score",
    "qlike": "QLIKE",
    "rmsfe": "RMSFE",
    "mafe": "MAFE",
    "rv_rmsfe": "RMSFE of RV",
    "rv_mafe": "MAFE of RV",
}
_MULTIVARIATE_SCORES = {
    "frobenius_rmse": "Frobenius RMSE",
    "minimum_variance_risk": "Minimum-variance risk",
}
_BIC_MARKS = {"changes": "", "both": " j", "realized": " v"}
_LEGEND = (
    "Lower is better. A star marks the 90% model confidence set, and DM is the p-value of doing as "
    "well as the best model."
)


def comparison_document(comparison: Comparison) -> Document:
    """Describe a comparison: the ranking for each factor, and then that for all of them together."""
    plan, factors = comparison.settings, comparison.factors
    key, horizon = comparison.rank_by, comparison.rank_horizon
    charted = len(factors) <= MOST_CHARTED
    sections = [_factor(name, ranking, key, horizon, charted) for name, ranking in factors.items()]
    winners = [_winner(name, ranking.models, key, horizon) for name, ranking in factors.items()]
    if multivariate := comparison.books:
        sections.insert(0, _multivariate(multivariate, horizon))
        winners.insert(0, _winner(_TOGETHER, multivariate.models, "frobenius_rmse", horizon))
    title = f"FZ0 at {level_text(comparison.level)}" if key == "fz0" else _SCORES[key]
    score = f"{title if factors else 'Frobenius RMSE'} over {steps_text(horizon)}"
    method = f"window {plan.window:,}, refitted every {plan.refit_every:,}"
    return Document(
        title="Comparison of models",
        summary=[Cell(f"Ranked by {score} out of sample: {method}", "bold"), Cell(_LEGEND, "dim")],
        tiles=winners[:_MOST_TILES],
        warnings=comparison.warnings,
        sections=sections,
        provenance={
            "Data SHA-256": comparison.data_sha256,
            "Seed": str(comparison.seed),
            "Version": f"volsim {comparison.version}",
        },
    )


def _winner(name: str, candidates: Candidates, key: str, horizon: int) -> Tile:
    if not (ranked := [candidate for candidate in candidates if candidate.rank]):
        return Tile(name, "none", "every model failed", "red")
    note = "there is no confidence set"
    if good := sum(_among_best(score_at(model.out_of_sample, horizon, key)) for model in ranked):
        note = f"{good} of {len(ranked)} models in the confidence set"
    return Tile(f"{name}: first", ranked[0].model, note)


def _factor(name: str, ranking: Ranking, key: str, horizon: int, charted: bool) -> Section:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    rows: list[Row] = []
    for candidate in ranked:
        gaps = candidate.moment_distance or {}
        rows.append(
            [
                *_ranked_by(candidate, [key], horizon),
                _bic_text(candidate, ranked),
                number(gaps.get("std"), 1),
                fixed(gaps.get("excess_kurtosis"), 1),
                fixed((candidate.acf_distance or {}).get("absolute"), 2),
            ]
        )
    headings = [f"{_SCORES[key]} ", "DM", "BIC", "Std", "Kurt.", "ACF"]
    parts: list[Part] = [Table(["", "Model"], headings, [*rows, *_failed(ranking.models)])]
    if charted and ranked:
        parts.append(_gaps_to_best(ranked, {key: _SCORES[key], "qlike": _SCORES["qlike"]}, horizon))
    remarks = [
        "BIC is the excess over the best. Std and kurtosis are simulated less historical; ACF is "
        "the distance for absolute changes."
    ]
    if any(model.bic is not None and _BIC_MARKS[model.observed] for model in ranked):
        remarks.append(
            "A BIC is compared within its own kind: j is of changes and RV jointly, and v of RV alone."
        )
    return Section(
        name,
        f"{ranking.observations:,} observations",
        [*parts, *_by_horizon(ranked, _SCORES)],
        [*remarks, *_troubles(ranking.models)],
    )


def _multivariate(ranking: MultivariateRanking, horizon: int) -> Section:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    rows = [_ranked_by(candidate, list(_MULTIVARIATE_SCORES), horizon) for candidate in ranked]
    headings = ["RMSE ", "DM", "Risk ", "DM"]
    parts: list[Part] = [Table(["", "Model"], headings, [*rows, *_failed(ranking.models)])]
    if ranked:
        parts.append(_gaps_to_best(ranked, _MULTIVARIATE_SCORES, horizon))
    remark = (
        f"Scored against {ranking.against}. RMSE is of the Frobenius norm, and ranks the models; "
        "risk is the volatility a year that the minimum-variance portfolio realized."
    )
    return Section(
        _TOGETHER,
        f"{ranking.observations:,} observations",
        [*parts, *_by_horizon(ranked, _MULTIVARIATE_SCORES)],
        [remark, *_troubles(ranking.models)],
    )


def _ranked_by(candidate: Candidate | MultivariateCandidate, keys: list[str], horizon: int) -> Row:
    """Return a model's rank and name, then its scores at one horizon with their p-values."""
    cells: list[str | Cell] = [str(candidate.rank), candidate.model]
    for key in keys:
        score = score_at(candidate.out_of_sample, horizon, key)
        cells += [_starred(key, score), p_value(score.dm_p)]
    return cells


def _failed(candidates: Candidates) -> list[Row]:
    return [[MISSING, candidate.model, "failed "] for candidate in candidates if candidate.error]


def _bic_text(candidate: Candidate, ranked: Sequence[Candidate]) -> str:
    """Write a BIC as its excess over the best among the models of the same observations."""
    if candidate.bic is None:
        return MISSING
    alike = (other.bic for other in ranked if other.observed == candidate.observed)
    best = min(bic for bic in alike if bic is not None)
    return f"+{candidate.bic - best:,.0f}{_BIC_MARKS[candidate.observed]}"


def _troubles(candidates: Candidates) -> list[str]:
    """List why models failed, and the warnings of those that were ranked."""
    failures = [f"{model.model} failed: {model.error}" for model in candidates if model.error]
    ranked = (model for model in candidates if model.rank)
    return failures + [f"{model.model}: {text}" for model in ranked for text in model.warnings]


def _by_horizon(ranked: Candidates, titles: Mapping[str, str]) -> Iterator[Table]:
    """Yield a table of models against horizons for each score that the models have."""
    for key, title in titles.items():
        if not ranked or getattr(ranked[0].out_of_sample[0], key) is None:
            continue
        rows: list[Row] = [
            [model.model, *(_starred(key, getattr(scores, key)) for scores in model.out_of_sample)]
            for model in ranked
        ]
        horizons = [f"{steps_text(scores.horizon)} " for scores in ranked[0].out_of_sample]
        yield Table([title], horizons, rows)


def _gaps_to_best(ranked: Candidates, titles: Mapping[str, str], horizon: int) -> Charts:
    def chart(key: str) -> Chart:
        title = f"{titles[key]} above the best"
        values = [score_at(candidate.out_of_sample, horizon, key).order for candidate in ranked]
        if math.inf in values:
            return Chart(title, reason="a model has no finite score")
        gaps = [value - min(values) for value in values]
        labels = [_score_text(key, gap) for gap in gaps]
        note = f"over {steps_text(horizon)}"
        return Chart(title, note, bars([candidate.model for candidate in ranked], gaps, labels, 2))

    return Charts(lambda: [chart(key) for key in titles], 2)


def _score_text(key: str, value: float | None) -> str:
    if key == "minimum_variance_risk":
        return percent(value)
    if key in ("crps", "tail_score"):
        return number(value)
    return fixed(value, 4) if key in ("fz0", "qlike") or value is None else f"{value:.2e}"


def _among_best(score: Score) -> bool:
    return (score.mcs_p or 0) >= _CONFIDENCE_SET


def _starred(key: str, score: Score) -> Cell:
    text = _score_text(key, score.value)
    # A space that does not break keeps the digits in line with those before a star.
    return Cell(f"{text}*", "bold") if _among_best(score) else Cell(f"{text}\u00a0")
