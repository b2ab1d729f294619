"""A backtest's verdict, its headline figures and what to worry about."""

from collections.abc import Iterator, Mapping, Sequence

from volsim.analysis.backtest.coverage import FEWEST_FORECASTS, LIGHTS
from volsim.analysis.backtest.levels import date_labels
from volsim.analysis.backtest.report import LevelTests
from volsim.core.errors import listing
from volsim.render.backtest.subjects import Subject, Zone, zones_of
from volsim.render.document import Cell, Tile
from volsim.render.formats import counted, horizon_text, level_text

_REJECTED = 0.01  # stricter than the usual 5%, since each subject takes a dozen tests
_MOST_NAMED = 3
_PROBLEMS = {  # from the worst down
    "red": "The light is red",
    "recent red": "The recent light is red",
    "amber": "The light is amber",
    "recent amber": "The recent light is amber",
    "too many": "VaR is too low",
    "shortfall": "ES is too low",
    "clusters": "Exceptions are not independent",
    "tail": "The tail beyond VaR is misjudged",
    "term": "The forecast quantiles are misplaced",
    "too few": "VaR is too high",
}


def _count_text(zone: Zone) -> str:
    span = f"{'the last ' if zone.recent else ''}{counted(zone.observations, 'forecast')}"
    return (
        f"{counted(zone.exceptions, 'exception')} at {level_text(zone.level)} in {span}, against "
        f"{zone.expected:,.1f} expected"
    )


def _rejections(subject: Subject, names: Mapping[int, str]) -> Iterator[tuple[float, str, str]]:
    """Yield the p-value, the problem and the description of each test that rejects."""
    results: list[tuple[float | None, str, str]] = []
    for tests in subject.levels:
        at = f"test at {level_text(tests.level)}"
        if tests.exception_rate < 1 - tests.level:
            results.append((tests.kupiec_p, "too few", f"the Kupiec {at}"))
        elif tests.traffic_light == "green":
            results.append((tests.kupiec_p, "too many", f"the Kupiec {at}"))
        results.append((tests.independence_p, "clusters", f"the independence {at}"))
        if isinstance(tests, LevelTests):
            results.append((tests.z2_p, "shortfall", f"the Acerbi-Szekely {at}"))
            # Du-Escanciano also rejects for the reasons that these two have already given.
            if min(tests.kupiec_p, tests.z2_p or 1) >= _REJECTED:
                results.append((tests.du_escanciano_p, "tail", f"the Du-Escanciano {at}"))
    results += [
        (term.coverage_p, "term", f"the coverage test at {horizon_text(term.horizon, names)}")
        for term in subject.term
    ]
    yield from (
        (p, problem, test) for p, problem, test in results if p is not None and p < _REJECTED
    )


def _problems(subject: Subject, names: Mapping[int, str]) -> dict[str, str]:
    """Return the strongest evidence for each problem that a subject has."""
    evidence: dict[str, str] = {}
    zones = [zone for tests in subject.levels for zone in zones_of(tests) if zone.light != "green"]
    for zone in sorted(zones, key=lambda zone: zone.severity, reverse=True):
        if zone.light != subject.worst.light:
            break
        evidence.setdefault(
            f"recent {zone.light}" if zone.recent else zone.light, _count_text(zone)
        )
    for p, problem, test in sorted(_rejections(subject, names)):
        evidence.setdefault(problem, f"p {'< 0.001' if p < 0.001 else f'= {p:.3f}'} in {test}")
    return evidence


def concerns(subjects: Sequence[Subject], names: Mapping[int, str], verdict: Cell) -> list[str]:
    """Describe each problem once, with the evidence of the first subject that has it.

    The problems of the portfolio and the P&L come before those that only factors have. Evidence
    that the verdict gives is not repeated.
    """
    problems = [(subject, _problems(subject, names)) for subject in subjects]
    lines = []
    for problem, statement in _PROBLEMS.items():
        if affected := [(s, evidence[problem]) for s, evidence in problems if problem in evidence]:
            first, evidence = affected[0]
            who = listing((subject.phrase for subject, _ in affected), _MOST_NAMED)
            example = first.phrase if len(affected) > 1 else "it"
            if f"{first.phrase} has {evidence}" not in verdict.text:
                lines.append((first.kind, f"{statement} for {who}: {example} has {evidence}."))
            elif len(affected) > 1:
                lines.append((first.kind, f"{statement} for {who}."))
    return [text for _, text in sorted(lines, key=lambda line: line[0] != "money")]


def tally(subjects: Sequence[Subject]) -> str:
    """Count the subjects by the worst of their lights."""
    lights = [subject.worst.light for subject in subjects]
    return ", ".join(f"{lights.count(x):,} {x}" for x in reversed(LIGHTS) if x in lights)


def verdict(subjects: Sequence[Subject], names: Mapping[int, str]) -> Cell:
    """Judge the subjects by their worst light. Green also needs tests that have power, and pass."""
    subject = max(subjects, key=lambda each: each.worst.severity[:3])
    zone, many = subject.worst, len(subjects) > 1
    evidence = f"{subject.phrase} has {_count_text(zone)}"
    if zone.light != "green":
        return Cell(f"The backtest is in the {zone.light} zone: {evidence}.", zone.light)
    weakest = min(subjects, key=lambda each: each.independent_forecasts)
    if (count := weakest.independent_forecasts) < FEWEST_FORECASTS:
        return Cell(
            f"The history is too short for a verdict: {weakest.phrase} has "
            f"{counted(count, 'independent forecast')}, and the tests need {FEWEST_FORECASTS}.",
            "amber",
        )
    scope = " of the portfolio and the P&L" if many and subject.kind == "money" else ""
    if not many:
        scope, evidence = f" of {subject.phrase}", f"it has {_count_text(zone)}"
    if rejected := [each.phrase for each in subjects if any(_rejections(each, names))]:
        who = f" for {listing(rejected, _MOST_NAMED)}" if many else ""
        return Cell(
            f"Every traffic light{scope} is green, but other tests reject the forecasts{who}.",
            "amber",
        )
    return Cell(f"Every traffic light{scope} is green: {evidence}.", "green")


def tiles(money: Sequence[Subject], factors: Sequence[Subject], horizon: str) -> list[Tile]:
    """Headline the first subject, and then the next one or a summary of the others."""
    first, *others = money or factors
    if len(others) == 1 and not money:
        return [*_headlines(first, horizon), *_headlines(others[0], horizon)]
    headlines = _headlines(first, horizon) + [_headlines(s, horizon)[1] for s in money[1:]]
    if money or others:
        worst = factors[0].worst.light
        note = "Each counts by its worst light, at any level."
        headlines.append(Tile("Factors", tally(factors), note, worst))
    return headlines


def _headlines(subject: Subject, horizon: str) -> list[Tile]:
    tests = subject.headline
    level = level_text(tests.level)
    (date,) = date_labels(subject.series(tests).dates[-1:], subject.dated)
    when = date if subject.dated else f"observation {date:,}"
    preposition = "for" if subject.overlap == 1 else "from"
    return [
        Tile(
            f"{subject.title}: latest {level} VaR{f' over {horizon}' if subject.model else ''}",
            subject.var_text(tests),
            f"{preposition} {when}; the mean was {subject.var_text(tests, mean=True)}",
        ),
        Tile(
            f"{subject.title}: exceptions at {level}",
            f"{tests.exceptions:,} in {tests.observations:,}",
            f"{tests.traffic_light}; {tests.observations * (1 - tests.level):,.1f} losses beyond VaR "
            "were expected",
            tests.traffic_light,
        ),
        Tile(
            f"{subject.title}: recent exceptions at {level}",
            f"{tests.recent_exceptions:,} in {tests.recent_observations:,}",
            f"{tests.recent_traffic_light or 'too few independent forecasts for a light'}; "
            f"{tests.recent_observations * (1 - tests.level):,.1f} were expected",
            tests.recent_traffic_light or "",
        ),
    ]
