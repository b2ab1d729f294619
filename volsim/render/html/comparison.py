"""A comparison of models as a page."""

from collections.abc import Iterator, Mapping, Sequence

from volsim.analysis.comparison.comparison import Candidate, Comparison, Ranking
from volsim.analysis.comparison.multivariate import MultivariateCandidate, MultivariateRanking
from volsim.analysis.comparison.ranking import Score
from volsim.render import comparison as wording
from volsim.render.html.page import (
    MOST_CHARTED,
    MOST_LISTED,
    Cell,
    Chart,
    Charts,
    Page,
    Section,
    Table,
    Tile,
    left_out,
    p_cell,
)
from volsim.render.html.svg import bars
from volsim.render.terminal import fixed, number, steps_text

_TOGETHER = "All factors together"
_MOST_TILES = 6


def comparison_html(comparison: Comparison) -> str:
    factors, books = list(comparison.factors.items()), comparison.books
    detailed = len(factors) <= MOST_CHARTED
    sections = [_factor(name, ranking, detailed) for name, ranking in factors[:MOST_LISTED]]
    winners = [_winner(name, ranking.models, "fz0") for name, ranking in factors]
    if books:
        sections.insert(0, _books(books))
        winners.insert(0, _winner(_TOGETHER, books.models, "frobenius_rmse"))
    return Page(
        title="Comparison of models",
        summary=[
            wording.comparison_title(comparison),
            wording.LEGEND,
            *left_out(len(factors), MOST_LISTED, "first factors"),
        ],
        tiles=winners[:_MOST_TILES],
        warnings=comparison.warnings,
        sections=sections,
        provenance={
            "Data SHA-256": comparison.data_sha256,
            "Seed": str(comparison.seed),
            "Version": f"volsim {comparison.version}",
        },
    ).html()


def _winner(name: str, candidates: Sequence[Candidate | MultivariateCandidate], key: str) -> Tile:
    if not (ranked := [candidate for candidate in candidates if candidate.rank]):
        return Tile(name, "none", "every model failed", "red")
    good = sum(wording.among_best(getattr(candidate.out_of_sample[0], key)) for candidate in ranked)
    note = f"{good} of {len(ranked)} models in the confidence set"
    return Tile(f"{name}: first", ranked[0].model, note)


def _factor(name: str, ranking: Ranking, detailed: bool) -> Section:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    rows: list[list[str | Cell]] = [
        [
            str(candidate.rank),
            candidate.model,
            _starred("fz0", candidate.out_of_sample[0].fz0),
            p_cell(candidate.out_of_sample[0].fz0.dm_p),
            wording.bic_text(candidate, ranked),
            number((candidate.moment_distance or {}).get("std"), 1),
            fixed((candidate.moment_distance or {}).get("excess_kurtosis"), 1),
            fixed((candidate.acf_distance or {}).get("absolute"), 2),
        ]
        for candidate in ranked
    ]
    parts: list[Table | Charts] = [
        Table(["Rank", "Model"], ["FZ0", "DM", "BIC", "Std", "Kurtosis", "ACF"], rows)
    ]
    if detailed and ranked:
        parts += [_gaps(ranked, {"fz0": "FZ0", "qlike": "QLIKE"}), _scores(ranked, wording.SCORES)]
    introduction = f"{ranking.observations:,} observations"
    return Section(name, introduction, parts, wording.factor_remarks(ranking))


def _books(ranking: MultivariateRanking) -> Section:
    ranked = [candidate for candidate in ranking.models if candidate.rank]
    titles = wording.BOOK_SCORES
    parts: list[Table | Charts] = [_scores(ranked, titles), _gaps(ranked, titles)] if ranked else []
    introduction = f"{ranking.observations:,} observations"
    return Section(_TOGETHER, introduction, parts, wording.book_remarks(ranking))


def _starred(key: str, score: Score) -> Cell:
    text = wording.starred(score, wording.score_text(key, score.value))
    return Cell(text.plain, style=str(text.style))


def _scores(
    ranked: Sequence[Candidate | MultivariateCandidate], titles: Mapping[str, str]
) -> Table:
    def rows() -> Iterator[list[str | Cell]]:
        for key, title in titles.items():
            for candidate in ranked if getattr(ranked[0].out_of_sample[0], key) else ():
                cells = (_starred(key, getattr(own, key)) for own in candidate.out_of_sample)
                yield [title * (candidate is ranked[0]), candidate.model, *cells]

    horizons = [steps_text(own.horizon) for own in ranked[0].out_of_sample]
    return Table(["Score", "Model"], horizons, list(rows()))


def _gaps(ranked: Sequence[Candidate | MultivariateCandidate], titles: Mapping[str, str]) -> Charts:
    charts, note = [], f"over {steps_text(ranked[0].out_of_sample[0].horizon)}"
    for key, score in titles.items():
        title = f"{score} above the best"
        values = [getattr(candidate.out_of_sample[0], key).value for candidate in ranked]
        if None in values:
            charts.append(Chart(title, reason="a model has no finite score"))
            continue
        gaps = [value - min(values) for value in values]
        labels = [wording.score_text(key, gap) for gap in gaps]
        charts.append(Chart(title, note, bars([own.model for own in ranked], gaps, labels, 2)))
    return Charts(charts, 2)
