"""Placing failed plausibility checks beside the figures that they undermine."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from volsim.analysis.plausibility.check import Check
from volsim.analysis.risk.report import Report
from volsim.core.errors import listing
from volsim.render.document import Cell, Row, Section, Table


class Doubts:
    """A report's failed checks. Each kind has a number, which marks figures and leads its note."""

    def __init__(self, report: Report) -> None:
        self._failed = failed = report.failed_checks
        held = set(report.portfolio.factors if report.portfolio else ())
        self.on_factor: dict[str, list[Check]] = {name: [] for name in report.factors}
        self.on_portfolio: list[Check] = []
        # What is written from a curve is no sounder than any of its tenors.
        written = {name: curve.written for curve in report.curves.values() for name in curve.tenors}
        for check in failed:
            names, needed = check.factors, min(len(check.factors), 2)
            if len(names) == 1 or (names and check.subject in report.curves):
                names, needed = [*names, *written.get(names[0], ())], 1
                for name in names:
                    self.on_factor[name].append(check)
            if len(held.intersection(names)) >= needed:
                self.on_portfolio.append(check)
        kinds = by_kind([*self.on_portfolio, *failed])
        self._numbers = {name: number for number, name in enumerate(kinds, start=1)}

    def mark(self, checks: Iterable[Check], horizon: int | None = None) -> Cell:
        """Return the numbers of the checks that fail at a horizon, or at any."""
        numbers = {
            self._numbers[check.name]
            for check in checks
            if horizon is None or horizon in check.failed_horizons
        }
        return Cell(f"[{','.join(map(str, sorted(numbers)))}]", "amber") if numbers else Cell("")

    def notes(self) -> list[str]:
        """Return one numbered line for each kind: its worst failure, and who else fails it.

        What concerns the portfolio comes first.
        """
        lines, kinds, held = [], by_kind(self._failed), set(map(id, self.on_portfolio))
        for name, number in self._numbers.items():
            worst, *others = sorted(
                kinds[name], key=lambda check: (id(check) not in held, -check.strain)
            )
            line = f"[{number}] The {name} check fails for {worst.warning}."
            if others:
                line += f" It also fails for {listing((c.subject for c in others), most=5)}."
            lines.append(line)
        return lines


def by_kind(checks: Iterable[Check]) -> dict[str, list[Check]]:
    """Group checks by their name, in the order in which the names first appear."""
    kinds: dict[str, list[Check]] = {}
    for check in checks:
        kinds.setdefault(check.name, []).append(check)
    return kinds


def marked(table: Table, marks: Sequence[Cell]) -> Table:
    """Add a column with a mark for each row, unless all are empty."""
    if not any(mark.text for mark in marks):
        return table
    rows: list[Row] = [[*row, mark] for row, mark in zip(table.rows, marks, strict=True)]
    return replace(table, figures=[*table.figures, "Note"], rows=rows)


def failures_text(report: Report) -> str:
    """Name the kinds of check that failed, each with its subjects."""
    return "; ".join(
        f"{name} ({listing((check.subject for check in alike), most=3)})"
        for name, alike in by_kind(report.failed_checks).items()
    )


def overview(report: Report, doubts: Doubts) -> Section:
    """List every kind of check, with the case that is nearest to its limit if all pass."""
    rows: list[Row] = []
    for name, alike in by_kind(report.checks).items():
        failures = sum(not check.passed for check in alike)
        verdict = Cell("failed", "amber") if failures else Cell("passed", "green")
        worst = max(alike, key=lambda check: (not check.passed, check.strain))
        case = f"See note {doubts.mark([worst]).text}." if failures else f"{worst.warning}."
        rows.append([name, verdict, case, f"{failures:,} of {len(alike):,}"])
    return Section(
        "Plausibility checks",
        "the paths against history at the report's horizons",
        [Table(["Check", "Verdict", "Worst case"], ["Failures"], rows)],
        explanation="These checks catch paths that no one would believe. Passing them does not show "
        "that the model forecasts well, which is a matter for a backtest.",
    )
