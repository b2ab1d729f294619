"""How often the plausibility checks raise an alarm on sound fits to real series."""

from collections import Counter
from collections.abc import Iterator, Sequence

from validation import histories
from validation.tables import KeyFigure, Table, Target
from volsim.analysis.risk.source import ScenarioSource
from volsim.calibration.calibrate import fit_history
from volsim.config.loader import load_job
from volsim.config.portfolio import Portfolio
from volsim.core.progress import UNWATCHED
from volsim.data.history import History, Series

_SETTINGS = ["model=component", "calibration.standard_errors=none", "simulation.seed=1"]
_WINDOW, _GROUP = 1000, 10
_MOST_ALARMS = 0.05  # the target for the share of all reports


def _failed_checks(series: Sequence[Series]) -> set[str]:
    """Return the names of the checks that fail on a default report, with a million in each factor."""
    portfolio = Portfolio(positions={each.factor.name: 1e6 for each in series})
    config = load_job(histories.SAMPLE / "us_indexes.csv", _SETTINGS).config
    fit = fit_history(config.model_copy(update={"portfolio": portfolio}), History(tuple(series)))
    report, _ = ScenarioSource.of_fit(fit, 1, UNWATCHED).measure(fit.config, False, 1, UNWATCHED)
    return {check.name for check in report.failed_checks}


def _windows(series: Sequence[Series]) -> Iterator[list[Series]]:
    """Yield a window of each series. Their ends are spread evenly, over calm and wild markets."""
    for number, each in enumerate(series):
        first = (len(each) - _WINDOW) * number // len(series)
        yield [each[first : first + _WINDOW]]


def false_alarms() -> Table:
    sets = [
        histories.nine_indexes(),
        histories.dow_stocks(),
        histories.ftse_stocks(),
        histories.currencies(),
    ]
    groups = [each[i : i + _GROUP] for each in sets for i in range(0, len(each), _GROUP)]
    reports: dict[str, Sequence[Sequence[Series]]] = {
        "one series, its whole history": [[series] for each in sets for series in each],
        f"one series, {_WINDOW:,} days": [window for each in sets for window in _windows(each)],
        f"up to {_GROUP} series, their whole history": groups,
        f"up to {_GROUP} series, the last {_WINDOW:,} days": [
            [series[-_WINDOW:] for series in group] for group in groups
        ],
    }
    failures = {label: list(map(_failed_checks, cases)) for label, cases in reports.items()}
    yield ["data", "reports", "with a failed check", "share", "checks that failed"]
    for label, results in failures.items():
        alarms = sum(map(bool, results))
        kinds = Counter(name for failed in results for name in sorted(failed))
        names = ", ".join(f"`{name}` {count}" for name, count in kinds.most_common())
        yield [label, str(len(results)), str(alarms), f"{alarms / len(results):.1%}", names]
    failed_reports = [bool(failed) for results in failures.values() for failed in results]
    alarms, total = sum(failed_reports), len(failed_reports)
    share = alarms / total
    yield Target("false alarms", f"{share:.1%}", f"below {_MOST_ALARMS:.0%}", share < _MOST_ALARMS)
    yield KeyFigure("Reports of `component` that fail a plausibility check", f"{alarms} of {total}")


CHECKS = (false_alarms,)
