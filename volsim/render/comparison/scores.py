"""How the scores of a comparison are named and written."""

from collections.abc import Sequence
from typing import TypeAlias

from volsim.analysis.comparison.comparison import Comparison
from volsim.analysis.comparison.marginal import Candidate
from volsim.analysis.comparison.multivariate import MultivariateCandidate
from volsim.analysis.comparison.ranking import Score
from volsim.render.document import Cell
from volsim.render.formats import fixed, horizon_text, level_text, number, percent

Candidates: TypeAlias = Sequence[Candidate | MultivariateCandidate]

SCORES = {
    "fz0": "FZ0 score",
    "crps": "Ranked probability score",
    "tail_score": "Tail score",
    "qlike": "Variance: QLIKE loss",
    "rmsfe": "Variance: root mean squared error",
    "mafe": "Variance: mean absolute error",
    "rv_rmsfe": "Realized variance: root mean squared error",
    "rv_mafe": "Realized variance: mean absolute error",
}
MULTIVARIATE_SCORES = {
    "frobenius_rmse": "Covariance error",
    "minimum_variance_risk": "Minimum-variance risk",
}
LEGEND = (
    "Lower scores are better. A star marks the 90% model confidence set, which holds the models "
    "that cannot be told from the best. The p-value is that of the Diebold-Mariano test against "
    "the best."
)


def criterion(comparison: Comparison) -> str:
    """Name the score that ranks the marginal models, in full."""
    return {
        "fz0": f"the Fissler-Ziegel (FZ0) score of {level_text(comparison.level)} value at risk "
        "(VaR) and expected shortfall",
        "crps": "the continuous ranked probability score of the whole distribution",
        "tail_score": "the quantile score of both tails",
    }[comparison.rank_by]


def ranking_horizon(comparison: Comparison) -> str:
    return horizon_text(comparison.rank_horizon, comparison.horizon_names)


def score_text(key: str, value: float | None) -> str:
    if key == "minimum_variance_risk":
        return percent(value)
    if key in ("crps", "tail_score"):
        return number(value)
    return fixed(value, 4) if key in ("fz0", "qlike") or value is None else f"{value:.2e}"


def starred(key: str, score: Score) -> Cell:
    """Write a score, with a star if the model is in the confidence set."""
    text = score_text(key, score.value)
    # A space that does not break keeps the digits in line with those before a star.
    return Cell(f"{text}*", "bold") if score.in_confidence_set else Cell(f"{text}\u00a0")
