"""The opening screen of a comparison: its verdict, its headline figures and its concerns."""

from collections.abc import Iterator

from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.marginal import VAR_LEVEL
from volsim.analysis.comparison.overall import OverallCandidate
from volsim.analysis.comparison.ranking import Score, score_at
from volsim.core.errors import listing
from volsim.core.messages import merged
from volsim.render.comparison.scores import Candidates, criterion, ranking_horizon
from volsim.render.comparison.tables import ranked
from volsim.render.document import Cell, Tile
from volsim.render.formats import counted, horizon_text, percent, share_of

_NAMED = 4  # the number of factors that a concern names
_TOO_MANY_EXCEPTIONS = 1.5 * (1 - VAR_LEVEL)


def summary(comparison: Comparison) -> str:
    """Say what was compared, and how."""
    plan = comparison.settings
    score = criterion(comparison) if comparison.factors else "the error of their covariances"
    window = f"{'at least ' if plan.expanding else ''}{plan.window:,} observations"
    refit = horizon_text(plan.refit_every, comparison.horizon_names).removeprefix("1 ")
    return (
        f"Models are ranked out of sample over {ranking_horizon(comparison)}, by {score}. They are "
        f"refitted every {refit} on {window}."
    )


def verdict(comparison: Comparison) -> Cell:
    """Say which model ranks first, and whether the data can tell it from the others."""
    sentences, factors = [], comparison.factors
    if len(factors) > 1 and comparison.overall:
        sentences.append(_overall_verdict(comparison.overall))
    elif len(factors) == 1:
        ((name, ranking),) = factors.items()
        sentences += _verdict(f"For {name}", ranking.models, comparison.rank_by, comparison)
    if comparison.books:
        models = comparison.books.models
        sentences += _verdict("For the factors together", models, "frobenius_rmse", comparison)
    if not sentences:
        return Cell("Every model failed, so there is no ranking.", "red")
    return Cell(" ".join(sentences), "amber" if _has_too_many_exceptions(comparison) else "bold")


def _overall_verdict(overall: list[OverallCandidate]) -> str:
    best, leaders = overall[0], [model.model for model in overall if model.rank == 1]
    across = f"Across {counted(len(best.ranks), 'factor')}"
    if len(leaders) > 1:
        return f"{across}, {len(leaders)} models tie for first place: {listing(leaders, _NAMED)}."
    if not best.tested:
        return (
            f"{across}, {best.model} ranks first, but there are too few forecasts to test its lead."
        )
    among_best = share_of(best.in_confidence_set, len(best.ranks), "factor")
    return f"{across}, {best.model} ranks first, and it is among the best models for {among_best}."


def _verdict(subject: str, candidates: Candidates, key: str, comparison: Comparison) -> list[str]:
    if not (scores := _scores(candidates, key, comparison)):
        return []
    equals = sum(score.in_confidence_set for score in scores[1:])
    if len(scores) == 1:
        doubt = "but no other model was scored"
    elif scores[0].mcs_p is None:
        doubt = "but there are too few forecasts to test its lead"
    elif equals:
        doubt = f"but the data cannot tell it from {counted(equals, 'other model')}"
    else:
        doubt = "and it is significantly better than every other model"
    return [f"{subject}, {candidates[0].model} ranks first, {doubt}."]


def _scores(candidates: Candidates, key: str, comparison: Comparison) -> list[Score]:
    horizon = comparison.rank_horizon
    return [score_at(model.out_of_sample, horizon, key) for model in ranked(candidates)]


def tiles(comparison: Comparison) -> Iterator[Tile]:
    """Yield the best models, the rate at which the best one's VaR was exceeded, and its lead."""
    if comparison.overall:
        best, *others = comparison.overall
        yield _model_tile("First model", best.model, _standing(best, comparison))
        yield Tile(
            "Exceptions of its 99% VaR",
            percent(best.exception_rate),
            f"This share of the losses over {ranking_horizon(comparison)} exceeded it; 1% should.",
            "amber" if _has_too_many_exceptions(comparison) else "",
        )
        if others:
            yield _model_tile("Next model", others[0].model, _standing(others[0], comparison))
    if comparison.books and (models := ranked(comparison.books.models)):
        scores = _scores(models, "frobenius_rmse", comparison)
        yield _model_tile("First multivariate model", models[0].model, _confidence_set(scores))
        risk = _scores(models, "minimum_variance_risk", comparison)[0].value
        yield Tile(
            "Its minimum-variance risk",
            percent(risk),
            "This is the annual volatility of its minimum-variance portfolio.",
        )


def _model_tile(title: str, label: str, note: str) -> Tile:
    """Name a model, with a space at which a long label can break before its options."""
    return Tile(title, label.replace("(", " ("), note)


def _standing(model: OverallCandidate, comparison: Comparison) -> str:
    if len(comparison.factors) > 1:
        first = share_of(model.first, len(model.ranks), "factor")
        return f"Its mean rank is {model.mean_rank:.2f}, and it is first for {first}."
    if not model.tested:
        return "There is no confidence set."
    return f"It is {'in' if model.in_confidence_set else 'outside'} the 90% model confidence set."


def _confidence_set(scores: list[Score]) -> str:
    if count := sum(score.in_confidence_set for score in scores):
        return f"The 90% confidence set holds {share_of(count, len(scores), 'model')}."
    return "There is no confidence set."


def _has_too_many_exceptions(comparison: Comparison) -> bool:
    return any((best.exception_rate or 0) > _TOO_MANY_EXCEPTIONS for best in comparison.overall[:1])


def concerns(comparison: Comparison) -> Iterator[str]:
    """Yield the reasons to doubt the ranking or its winner, the gravest first."""
    if _has_too_many_exceptions(comparison):
        best = comparison.overall[0]
        yield (
            f"Losses exceeded the 99% VaR of {best.model} in {percent(best.exception_rate)} of the "
            "forecasts, where 1% is expected. Test it with 'volsim backtest' before relying on it."
        )
    if comparison.overall and (beaten := comparison.overall[0].outside_confidence_set):
        yield (
            f"Another model is significantly better than {comparison.overall[0].model} for "
            f"{listing(beaten, _NAMED)}."
        )
    yield from _other_leader(comparison)
    rankings: dict[str, Candidates] = {name: r.models for name, r in comparison.factors.items()}
    if comparison.books:
        rankings["the factors together"] = comparison.books.models
    yield from _failures(rankings)
    yield from merged(
        f"{name}: {models[0].model} ranks first, but {warning}"
        for name, models in rankings.items()
        for warning in models[0].warnings
    )


def _other_leader(comparison: Comparison) -> Iterator[str]:
    """Yield the longest horizon at which another model has the better mean rank, if there is one."""
    models = comparison.overall
    for steps in sorted(models[0].mean_rank_by_horizon, reverse=True) if models else ():
        ranks = [model.mean_rank_by_horizon[steps] for model in models]
        if place := ranks.index(min(ranks)):
            yield (
                f"Over {horizon_text(steps, comparison.horizon_names)}, {models[place].model} ranks "
                "first instead, possibly by chance. Set compare.rank_horizon to the horizon that "
                "matters to you."
            )
            return


def _failures(rankings: dict[str, Candidates]) -> Iterator[str]:
    """Yield a line for each model that failed, with the reason for its first failure."""
    errors: dict[str, dict[str, str]] = {}
    for name, models in rankings.items():
        for model in models:
            if model.error:
                errors.setdefault(model.model, {})[name] = model.error
    for label, by_factor in errors.items():
        first, reason = next(iter(by_factor.items()))
        lead = f". For {first}" if len(by_factor) > 1 else ""
        yield f"{label} failed for {listing(by_factor, _NAMED)}{lead}: {reason}."
