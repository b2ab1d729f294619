"""The tables and charts of one ranking: that of a factor's models, or of the multivariate models."""

import math
from collections.abc import Iterator, Mapping, Sequence

from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.marginal import Candidate
from volsim.analysis.comparison.multivariate import MultivariateCandidate
from volsim.analysis.comparison.ranking import score_at
from volsim.render.charts.svg import bars
from volsim.render.comparison.scores import SCORES, Candidates, ranking_horizon, score_text, starred
from volsim.render.document import Cell, Chart, Charts, Row, Table
from volsim.render.formats import MISSING, fixed, horizon_text, number, p_value, percent

IN_SAMPLE_LEGEND = (
    "The Bayesian information criterion (BIC) is given as its excess over the lowest among the "
    "models of the same observations, where j marks changes and realized variance jointly, and v "
    "realized variance alone. The gaps are simulated less historical figures, and the "
    "autocorrelation distance is that of absolute changes."
)
_BIC_MARKS = {"changes": "", "both": " j", "realized": " v"}
_FEWEST_MODELS = 5


def ranked(candidates: Candidates) -> Candidates:
    """Return the candidates that did not fail."""
    return [candidate for candidate in candidates if candidate.rank]


def exception_rate(candidate: Candidate, horizon: int) -> float | None:
    """Return the share of a model's 99% VaR forecasts that the loss exceeded."""
    scores = next(scores for scores in candidate.out_of_sample if scores.horizon == horizon)
    return None if scores.exceptions is None else scores.exceptions / scores.observations


def marginal_table(candidates: Sequence[Candidate], comparison: Comparison) -> Table:
    """Return the ranking of one factor's models."""
    key, horizon = comparison.rank_by, comparison.rank_horizon
    rows: list[Row] = [
        [*_ranked_by(model, [key], horizon), percent(exception_rate(model, horizon))]
        for model in candidates
        if model.rank
    ]
    return _ranking([SCORES[key], "p-value", "99% VaR exceeded"], rows, candidates)


def multivariate_table(candidates: Candidates, titles: Mapping[str, str], horizon: int) -> Table:
    """Return the ranking of the multivariate models."""
    rows = [_ranked_by(candidate, list(titles), horizon) for candidate in ranked(candidates)]
    headings = [heading for title in titles.values() for heading in (title, "p-value")]
    return _ranking(headings, rows, candidates)


def _ranking(headings: list[str], rows: list[Row], candidates: Candidates) -> Table:
    blanks = [""] * (len(headings) - 1)
    failed: list[Row] = [
        [MISSING, model.model, "failed\u00a0", *blanks] for model in candidates if model.error
    ]
    return Table(["Rank", "Model"], headings, [*rows, *failed], _FEWEST_MODELS)


def _ranked_by(candidate: Candidate | MultivariateCandidate, keys: list[str], horizon: int) -> Row:
    """Return a model's rank and name, then its scores at one horizon with their p-values."""
    cells: list[str | Cell] = [str(candidate.rank), candidate.model]
    for key in keys:
        score = score_at(candidate.out_of_sample, horizon, key)
        cells += [starred(key, score), p_value(score.dm_p)]
    return cells


def in_sample_table(candidates: Sequence[Candidate]) -> Iterator[Table]:
    """Yield how well each model fits the whole history, unless all of them failed."""
    rows: list[Row] = [
        [
            candidate.model,
            _bic_text(candidate, candidates),
            number((candidate.moment_distance or {}).get("std"), 1),
            fixed((candidate.moment_distance or {}).get("excess_kurtosis"), 1),
            fixed((candidate.acf_distance or {}).get("absolute"), 2),
        ]
        for candidate in candidates
        if candidate.rank
    ]
    headings = ["BIC", "Standard deviation gap", "Kurtosis gap", "Autocorrelation distance"]
    if rows:
        yield Table(["In sample"], headings, rows)


def _bic_text(candidate: Candidate, candidates: Sequence[Candidate]) -> str:
    """Write a BIC as its excess over the best among the models of the same observations."""
    if candidate.bic is None:
        return MISSING
    alike = (other.bic for other in candidates if other.observed == candidate.observed)
    best = min(bic for bic in alike if bic is not None)
    return f"+{candidate.bic - best:,.0f}{_BIC_MARKS[candidate.observed]}"


def troubles(candidates: Candidates) -> Iterator[Table]:
    """Yield a table of why models failed and of their warnings, if there are any."""
    rows: list[Row] = [
        [model.model, f"failed: {model.error}"] for model in candidates if model.error
    ]
    rows += [[model.model, text] for model in candidates for text in model.warnings]
    if rows:
        yield Table(["Model", "Warning"], [], rows)


def by_horizon(
    candidates: Candidates, titles: Mapping[str, str], comparison: Comparison
) -> Iterator[Table]:
    """Yield a table of models against horizons for each score that the models have."""
    models = ranked(candidates)
    for key, title in titles.items():
        if not models or getattr(models[0].out_of_sample[0], key) is None:
            continue
        rows: list[Row] = [
            [model.model, *(starred(key, getattr(scores, key)) for scores in model.out_of_sample)]
            for model in models
        ]
        horizons = [
            f"{horizon_text(scores.horizon, comparison.horizon_names)}\u00a0"
            for scores in models[0].out_of_sample
        ]
        yield Table([title], horizons, rows, _FEWEST_MODELS)


def gaps_to_best(
    candidates: Candidates, titles: Mapping[str, str], comparison: Comparison
) -> Charts:
    """Return a bar chart for each score, of how far each model lies above the best."""
    models, horizon = ranked(candidates), comparison.rank_horizon

    def chart(key: str) -> Chart:
        title = f"{titles[key]} above the best"
        values = [score_at(model.out_of_sample, horizon, key).order for model in models]
        if not values or math.inf in values:
            return Chart(title, reason="a model has no finite score")
        gaps = [value - min(values) for value in values]
        labels = [score_text(key, gap) for gap in gaps]
        note = f"over {ranking_horizon(comparison)}"
        return Chart(title, note, bars([model.model for model in models], gaps, labels, 2))

    return Charts(lambda: [chart(key) for key in titles], 2)
