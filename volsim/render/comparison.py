"""A comparison of models as terminal tables."""

from collections.abc import Iterator, Mapping, Sequence

from rich.console import Group, RenderableType
from rich.text import Text

from volsim.analysis.comparison.comparison import Candidate, Comparison, Ranking
from volsim.analysis.comparison.multivariate import MultivariateCandidate, MultivariateRanking
from volsim.analysis.comparison.ranking import Score
from volsim.render.terminal import (
    MISSING,
    add_row,
    fixed,
    level_text,
    number,
    p_value,
    percent,
    plain,
    section,
    steps_text,
    table,
    warning_lines,
)

_CONFIDENCE_SET = 0.1
SCORES = {
    "fz0": "FZ0",
    "qlike": "QLIKE",
    "rmsfe": "RMSFE",
    "mafe": "MAFE",
    "rv_rmsfe": "RMSFE of RV",
    "rv_mafe": "MAFE of RV",
}
BOOK_SCORES = {
    "frobenius_rmse": "Frobenius RMSE",
    "minimum_variance_risk": "Minimum-variance risk",
}
_MARKS = {"changes": "", "both": " j", "realized": " v"}
LEGEND = (
    "Lower is better. A star marks the 90% model confidence set, and DM is the p-value of doing as "
    "well as the best model."
)


def comparison_title(comparison: Comparison) -> str:
    plan = comparison.settings
    score = f"FZ0 at {level_text(comparison.level)}" if comparison.factors else "Frobenius RMSE"
    return (
        f"Ranked by {score} out of sample: window {plan.window:,}, "
        f"refitted every {plan.refit_every:,}"
    )


def comparison_tables(comparison: Comparison) -> RenderableType:
    title = comparison_title(comparison)
    parts = [
        part for name, ranking in comparison.factors.items() for part in _factor(name, ranking)
    ]
    parts += _books(comparison.books) if comparison.books else ()
    return Group(
        plain(title, "bold"), plain(LEGEND, "dim"), *warning_lines(comparison.warnings), *parts
    )


def _factor(name: str, ranking: Ranking) -> Iterator[RenderableType]:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    grid = table(["", "model"], ["FZ0 ", "DM", "BIC", "std", "kurt.", "ACF"])
    for candidate in ranked:
        score, gaps = candidate.out_of_sample[0].fz0, candidate.moment_distance or {}
        add_row(
            grid,
            str(candidate.rank),
            candidate.model,
            starred(score, fixed(score.value, 4)),
            p_value(score.dm_p),
            bic_text(candidate, ranked),
            number(gaps.get("std"), 1),
            fixed(gaps.get("excess_kurtosis"), 1),
            fixed((candidate.acf_distance or {}).get("absolute"), 2),
        )
    failed = [candidate for candidate in ranking.models if candidate.error]
    for candidate in failed:
        add_row(grid, MISSING, candidate.model, "failed ")
    remarks = factor_remarks(ranking)
    yield section(name, f"{ranking.observations:,} observations", grid, remarks=remarks)
    yield from _by_horizon(ranked, SCORES)


def _books(ranking: MultivariateRanking) -> Iterator[RenderableType]:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    grid = table(["", "model"], ["RMSE ", "DM", "risk ", "DM"])
    for candidate in ranked:
        first = candidate.out_of_sample[0]
        error, risk = first.frobenius_rmse, first.minimum_variance_risk
        add_row(
            grid,
            str(candidate.rank),
            candidate.model,
            starred(error, score_text("frobenius_rmse", error.value)),
            p_value(error.dm_p),
            starred(risk, percent(risk.value)),
            p_value(risk.dm_p),
        )
    failed = [candidate for candidate in ranking.models if candidate.error]
    for candidate in failed:
        add_row(grid, MISSING, candidate.model, "failed ")
    remarks = book_remarks(ranking)
    note = f"{ranking.observations:,} observations"
    yield section("All factors together", note, grid, remarks=remarks)
    yield from _by_horizon(ranked, BOOK_SCORES)


def bic_text(candidate: Candidate, ranked: Sequence[Candidate]) -> str:
    if candidate.bic is None:
        return MISSING
    alike = (
        own.bic for own in ranked if own.observed == candidate.observed and own.bic is not None
    )
    return f"+{candidate.bic - min(alike):,.0f}{_MARKS[candidate.observed]}"


def factor_remarks(ranking: Ranking) -> list[str]:
    remarks = [
        "BIC is above the best. Std and kurtosis are simulated less "
        "historical; ACF is the distance for absolute changes."
    ]
    if any(own.rank and own.bic is not None and _MARKS[own.observed] for own in ranking.models):
        remarks += [
            "A BIC is among its own kind: j is of changes and RV jointly, and v of RV alone."
        ]
    return remarks + _troubles(ranking.models)


def book_remarks(ranking: MultivariateRanking) -> list[str]:
    return [
        f"Scored against {ranking.against}. RMSE is of the Frobenius norm, and ranks the models; "
        "risk is the volatility a year that the minimum-variance portfolio realized.",
        *_troubles(ranking.models),
    ]


def _troubles(candidates: Sequence[Candidate | MultivariateCandidate]) -> list[str]:
    failures = [
        f"{candidate.model} failed: {candidate.error}"
        for candidate in candidates
        if candidate.error
    ]
    return failures + [
        f"{own.model}: {text}" for own in candidates if own.rank for text in own.warnings
    ]


def _by_horizon(
    ranked: Sequence[Candidate | MultivariateCandidate], titles: Mapping[str, str]
) -> Iterator[RenderableType]:
    for key, title in titles.items() if ranked else ():
        if getattr(ranked[0].out_of_sample[0], key) is None:
            continue
        grid = table([title], [f"{steps_text(own.horizon)} " for own in ranked[0].out_of_sample])
        for candidate in ranked:
            found: list[Score] = [getattr(own, key) for own in candidate.out_of_sample]
            add_row(
                grid,
                candidate.model,
                *(starred(score, score_text(key, score.value)) for score in found),
            )
        yield section("", "", grid)


def score_text(key: str, value: float | None) -> str:
    if key == "minimum_variance_risk":
        return percent(value)
    return fixed(value, 4) if key in ("fz0", "qlike") or value is None else f"{value:.2e}"


def among_best(score: Score) -> bool:
    return (score.mcs_p or 0) >= _CONFIDENCE_SET


def starred(score: Score, text: str) -> Text:
    best = among_best(score)
    return plain(text + ("*" if best else "\u00a0"), "bold" * best)
