"""What checks yield, and the cells that several of their tables share."""

from collections.abc import Iterator
from dataclasses import dataclass

from volsim.analysis.comparison.ranking import Score


@dataclass(frozen=True)
class Target:
    """A goal for one measurement. It is printed on the console, and never written to the manual."""

    subject: str
    measured: str
    goal: str
    met: bool

    def __str__(self) -> str:
        verdict = "met" if self.met else "MISSED"
        return f"{verdict:6}  {self.subject}: measured {self.measured}, target {self.goal}"


@dataclass(frozen=True)
class KeyFigure:
    """The result in one row of the table that opens validation.md, whose first cell is `label`."""

    label: str
    result: str


Table = Iterator[list[str] | Target | KeyFigure]
"""A check yields the cells of its header and of each row, with any targets and key figures among them."""


def score_cell(score: Score, unit: float) -> str:
    """Format a score times `unit`, with a star if the model is in the 90% model confidence set.

    There is no such set where few forecasts are independent, and no value if a loss is infinite.
    """
    if score.value is None:
        return "infinite"
    star = "*" if score.mcs_p is not None and score.mcs_p >= 0.1 else ""
    return f"{unit * score.value:.2f}{star}"
