"""The part of the report that lists the user's assumptions."""

from collections.abc import Iterator
from typing import NamedTuple

from volsim.analysis.risk.report import Report
from volsim.config.assumptions import Premium, StatedDrift
from volsim.render.document import Row, Section, Table


class Assumption(NamedTuple):
    """One number that the user stated."""

    subject: str
    quantity: str
    value: float


def listed_assumptions(report: Report) -> Iterator[Assumption]:
    """Yield each number of `assumptions`, and each curve's stated long run."""
    if stated := report.assumptions:
        if not isinstance(stated.drift, dict):
            yield Assumption("prices", "drift", stated.drift)
        for name, drift in stated.drift_by_factor.items():
            yield from _drifts(name, drift)
        for name, volatility in stated.volatility.items():
            yield Assumption(name, "long-run volatility", volatility)
        for name, others in stated.correlation.items():
            yield from (Assumption(name, f"correlation with {n}", x) for n, x in others.items())
    for name, curve in report.curves.items():
        for tenor, median in curve.long_run.items():
            yield Assumption(name, f"long-run median of {tenor}", median)
        if curve.half_life:
            yield Assumption(name, "half-life in years", curve.half_life)


def _drifts(name: str, drift: StatedDrift) -> Iterator[Assumption]:
    if isinstance(drift, Premium):
        yield Assumption(name, f"premium over {drift.over}", drift.premium)
    elif isinstance(drift, dict):
        yield from (Assumption(name, f"drift in year {y}", drift[y]) for y in sorted(drift))
    else:
        yield Assumption(name, "drift", drift)


def assumption_sections(report: Report) -> Iterator[Section]:
    rows: list[Row] = [[a.subject, a.quantity, f"{a.value:g}"] for a in listed_assumptions(report)]
    if rows:
        yield Section(
            "Assumptions",
            "the base case, in place of history's estimates",
            [Table(["", ""], ["Value"], rows)],
            explanation="Drifts and premiums are expected returns a year, continuously compounded. A "
            "volatility is a year's, as a fraction of a price or in a level's own unit.",
        )
