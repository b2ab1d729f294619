"""The sections of a comparison, and those of them that a terminal shows by default."""

from dataclasses import replace

from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.marginal import Ranking
from volsim.analysis.comparison.multivariate import MultivariateRanking
from volsim.analysis.comparison.ranking import score_at
from volsim.render.charts.grids import rank_spread
from volsim.render.comparison import opening, tables
from volsim.render.comparison.scores import LEGEND, MULTIVARIATE_SCORES, SCORES, ranking_horizon
from volsim.render.document import Cell, Chart, Charts, Document, Fold, Part, Row, Section, Table
from volsim.render.formats import MISSING, counted, fixed, horizon_text, percent

_MOST_SCORED_IN_FULL = 12  # with more factors, each has only the score that ranks, by horizon
_METHOD = (
    "Each factor ranks the models by their scores, with a failure last, and these ranks are "
    "averaged. The next columns count the factors for which a model is first, is among the best "
    "(in the 90% model confidence set), or failed."
)
_WHY_RANKS = (
    "Scores are in each factor's own unit, so their average would be decided by the most volatile "
    "factors. The mean rank gives every factor the same weight. It ignores the size of a lead and "
    "depends on which models were listed, so read it with the count of factors for which a model is "
    "among the best."
)


def comparison_document(comparison: Comparison) -> Document:
    """Describe a comparison: the overall ranking, the multivariate one, and that of each factor."""
    factors = comparison.factors
    sections, brief = [], []
    if len(factors) == 1:
        ((name, ranking),) = factors.items()
        sections.append(_only_factor(name, ranking, comparison))
        brief.append(_brief_of_factor(name, ranking, comparison))
    elif comparison.overall:
        sections.append(_overall(comparison))
        brief.append(replace(sections[0], parts=[_overall_table(comparison)]))
    if comparison.books:
        sections.append(_multivariate(comparison.books, comparison))
        brief.append(replace(sections[-1], parts=sections[-1].parts[:1]))
    if len(factors) > 1:
        winners = _winners(comparison)
        sections += [winners, _each_factor(comparison)]
        brief.append(winners)
    return Document(
        title="Comparison of models",
        summary=[opening.summary(comparison)],
        verdict=opening.verdict(comparison),
        tiles=list(opening.tiles(comparison)),
        concerns=list(opening.concerns(comparison)),
        warnings=comparison.warnings,
        brief=brief,
        sections=sections,
        provenance={
            "Data SHA-256": comparison.data_sha256,
            "Seed": str(comparison.seed),
            "Version": f"volsim {comparison.version}",
        },
    )


def _overall(comparison: Comparison) -> Section:
    models, horizon = comparison.overall, ranking_horizon(comparison)

    def draw() -> list[Chart]:
        ranks = [list(model.ranks.values()) for model in models]
        drawing = rank_spread([model.model for model in models], ranks)
        return [Chart("Ranks across the factors", f"over {horizon}", drawing)]

    key = ("inner", "factors with this rank, in proportion to the area"), ("history", "mean rank")
    parts: list[Part] = [_overall_table(comparison), Charts(draw, 1, key)]
    if len(horizons := models[0].mean_rank_by_horizon) > 1:
        rows: list[Row] = [
            [model.model, *(fixed(rank, 2) for rank in model.mean_rank_by_horizon.values())]
            for model in models
        ]
        headings = [horizon_text(steps, comparison.horizon_names) for steps in horizons]
        parts.append(Table(["Mean rank at each horizon"], headings, rows))
    note = f"of {counted(len(models[0].ranks), 'factor')}, over {horizon}"
    return Section("Overall ranking", note, parts, [_METHOD], _WHY_RANKS)


def _overall_table(comparison: Comparison) -> Table:
    rows: list[Row] = [
        [
            str(model.rank),
            Cell(model.model, "bold" if model.rank == 1 else ""),
            fixed(model.mean_rank, 2),
            f"{model.first:,}",
            f"{model.in_confidence_set:,}" if model.tested else MISSING,
            f"{model.failures:,}",
            percent(model.exception_rate),
        ]
        for model in comparison.overall
    ]
    headings = ["Mean rank", "First", "Among best", "Failed", "99% VaR exceeded"]
    return Table(["Rank", "Model"], headings, rows, fewest_rows=9)


def _winners(comparison: Comparison) -> Section:
    """Return each factor's best model, starting where the overall winner does worst."""
    leader = next(iter(comparison.overall), None)
    places = leader.ranks if leader else {}
    rows: list[Row] = []
    for name in sorted(comparison.factors, key=lambda name: -places.get(name, float("inf"))):
        models = comparison.factors[name].models
        if name not in places:
            rows.append([name, "none has a score", MISSING, MISSING, MISSING])
            continue
        among_best = sum(
            score_at(
                model.out_of_sample, comparison.rank_horizon, comparison.rank_by
            ).in_confidence_set
            for model in tables.ranked(models)
        )
        exceeded = percent(tables.exception_rate(models[0], comparison.rank_horizon))
        rows.append(
            [name, models[0].model, exceeded, str(among_best or MISSING), f"{places[name]:g}"]
        )
    headings = ["Its 99% VaR exceeded", "Models among the best", "Rank of the overall first"]
    return Section(
        "Best model for each factor",
        "starting where the overall first does worst",
        [Table(["Factor", "Best model"], headings, rows, fewest_rows=3)],
    )


def _factor_parts(ranking: Ranking, comparison: Comparison) -> list[Part]:
    models, key = ranking.models, comparison.rank_by
    parts: list[Part] = [tables.marginal_table(models, comparison)]
    titles: dict[str, str] = {key: SCORES[key]}
    if len(comparison.factors) <= _MOST_SCORED_IN_FULL:
        parts.append(tables.gaps_to_best(models, titles | {"qlike": SCORES["qlike"]}, comparison))
        titles |= SCORES
    return [
        *parts,
        *tables.troubles(models),
        *tables.in_sample_table(models),
        *tables.by_horizon(models, titles, comparison),
    ]


def _only_factor(name: str, ranking: Ranking, comparison: Comparison) -> Section:
    table, chart, *rest = _factor_parts(ranking, comparison)
    return Section(
        f"Ranking for {name}",
        f"{ranking.observations:,} observations",
        [table, chart, Fold("The fit in sample, and every score at every horizon", rest)],
        [LEGEND, tables.IN_SAMPLE_LEGEND],
    )


def _brief_of_factor(name: str, ranking: Ranking, comparison: Comparison) -> Section:
    key, models = comparison.rank_by, ranking.models
    parts = [tables.marginal_table(models, comparison)]
    if len(models[0].out_of_sample) > 1:
        parts += tables.by_horizon(models, {key: SCORES[key]}, comparison)
    return replace(_only_factor(name, ranking, comparison), parts=parts, remarks=[LEGEND])


def _each_factor(comparison: Comparison) -> Section:
    folds = [
        Fold(name, _factor_parts(ranking, comparison), f"{ranking.observations:,} observations")
        for name, ranking in comparison.factors.items()
    ]
    return Section("Each factor", parts=folds, remarks=[LEGEND, tables.IN_SAMPLE_LEGEND])


def _multivariate(ranking: MultivariateRanking, comparison: Comparison) -> Section:
    models = ranking.models
    by_horizon = list(tables.by_horizon(models, MULTIVARIATE_SCORES, comparison))
    parts: list[Part] = [
        tables.multivariate_table(models, MULTIVARIATE_SCORES, comparison.rank_horizon),
        tables.gaps_to_best(models, MULTIVARIATE_SCORES, comparison),
        *tables.troubles(models),
    ]
    if by_horizon:
        parts.append(Fold("Both scores at every horizon", by_horizon))
    remark = (
        f"Forecasts are scored against {ranking.against}. The covariance error, a root mean squared "
        "Frobenius norm, ranks the models. The risk is the annual volatility that the forecast's "
        "minimum-variance portfolio realized."
    )
    note = f"{ranking.observations:,} observations"
    return Section("All factors together", note, parts, [remark, LEGEND])
