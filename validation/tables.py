"""The tables that checks return, and the cells that several of them share."""

from collections.abc import Iterator

from volsim.analysis.comparison.ranking import Score

Table = Iterator[list[str]]
"""A check yields the cells of its header, and then those of each row."""


def score_cell(score: Score, unit: float) -> str:
    """Format a score times `unit`, with a star if the model is in the 90% model confidence set."""
    star = "*" if score.mcs_p >= 0.1 else ""
    return f"{unit * score.value:.2f}{star}"
