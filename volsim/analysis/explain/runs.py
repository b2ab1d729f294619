"""The folder of a run, and what differs between two."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from volsim.analysis.explain.report import FactorChange, ModelChange, PositionChanges, RunSummary
from volsim.analysis.risk.portfolio_report import PortfolioReport
from volsim.analysis.risk.report import Report
from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import check_format, read_fit
from volsim.config.document import YamlDocument
from volsim.config.portfolio import Portfolio
from volsim.config.sections import Simulation
from volsim.core import files, limits
from volsim.core.errors import InputError

FILE_NAMES = "fit.json", "report.json"
VIEWS = "drift", "volatility", "correlation"
"""The keys of `assumptions` that state views. The others define factors without history."""


@dataclass(frozen=True)
class Run:
    """What `volsim run` left in a folder, from which its paths can be made again."""

    folder: str
    fit: Fit
    portfolio: Portfolio
    settings: Simulation
    """The settings of the paths, with the seed even if that was drawn."""
    reported: PortfolioReport

    @classmethod
    def read(cls, folder: files.PathLike) -> "Run":
        fit_path, report_path = paths = [Path(folder, name) for name in FILE_NAMES]
        if missing := [path for path in paths if not path.is_file()]:
            raise InputError(f"there is no {missing[0]}; name a folder that `volsim run` wrote")
        fit, report = read_fit(fit_path), _read_report(report_path)
        if fit.config.portfolio is None or report.portfolio is None:
            raise InputError(
                f"the run in {folder} has no portfolio whose risk could be explained; run it again with "
                "--portfolio"
            )
        if report.views:
            raise InputError(
                f"the run in {folder} is reweighted by `views`, whose effect explain cannot split; its "
                "report shows the risk before and after them. Run it again with --set 'views=[]'"
            )
        if report.data_sha256 != fit.history.sha256 or report.seed is None:
            raise InputError(f"{report_path} is not the report of {fit_path}; run it again")
        settings = fit.config.simulation.model_copy(update={"seed": report.seed})
        return cls(str(folder), fit, fit.config.portfolio, settings, report.portfolio)

    @property
    def figures(self) -> dict[tuple[int, float], tuple[float, float]]:
        """The reported VaR and ES, by horizon and level."""
        return {
            (figure.horizon, figure.level): (figure.var, figure.es)
            for figure in self.reported.risk
            if figure.var is not None and figure.es is not None
        }

    def summary(self, value: float) -> RunSummary:
        assert self.settings.seed is not None
        return RunSummary(
            folder=self.folder,
            date=self.fit.clock.last_date,
            value=value,
            paths=self.settings.paths,
            seed=self.settings.seed,
            data_sha256=self.fit.history.sha256,
        )


def _read_report(path: Path) -> Report:
    try:
        content = json.loads(files.read_bytes(path, limits.FILE_BYTES))
    except (ValueError, RecursionError):
        raise InputError(f"{path} is cut short or not JSON; run `volsim run` again") from None
    check_format(str(path), content, ["volsim.report/1"], "a report; write one with `volsim run`")
    with YamlDocument(str(path), content).locating_errors():
        return Report.model_validate(content)


def require_comparable(old: Run, new: Run) -> None:
    """Refuse runs whose figures measure different things."""
    currencies = old.reported.currency, new.reported.currency
    if all(currencies) and currencies[0] != currencies[1]:
        raise InputError(
            f"{old.folder} measures risk in {currencies[0]} and {new.folder} in {currencies[1]}; run both "
            "with the same portfolio.currency"
        )
    for name, after in new.fit.factors.items():
        if (before := old.fit.factors.get(name)) is None:
            continue
        if before.kind != after.kind:
            raise InputError(
                f"{name} is a {before.kind} in {old.folder} and a {after.kind} in {new.folder}; run both "
                "with the same data.kind"
            )
        if before.periods_per_year != after.periods_per_year:
            raise InputError(
                f"{name} takes {before.periods_per_year:g} steps a year in {old.folder} and "
                f"{after.periods_per_year:g} in {new.folder}, so their horizons differ; run both on data "
                "of one frequency"
            )
    if not old.figures.keys() & new.figures.keys():
        raise InputError(
            f"{old.folder} and {new.folder} have no VaR at the same horizon and level; run both with the "
            "same risk.horizons and risk.levels"
        )


def model_change(old: Fit, new: Fit) -> ModelChange:
    """Tell whether two fits differ by what they have seen, by their parameters, or by both."""

    def parameters(fit: Fit) -> list[object]:
        parts = [*fit.factors.items(), *fit.curves.items(), ("", fit.dependence)]
        return [(name, p.model, p.options, p.parameters, p.arrays) for name, p in parts]

    def saw_the_same(name: str) -> bool:
        before, after = (fit.history.factors[name].recent[::-1] for fit in (old, new))
        count = min(len(before), len(after))
        return np.allclose(before[:count], after[:count], rtol=1e-6, atol=1e-12)

    if parameters(old) == parameters(new):
        return "state"
    shared = old.history.factors.keys() & new.history.factors.keys()
    return "parameters" if all(map(saw_the_same, shared)) else "state and parameters"


def position_changes(old: Portfolio, new: Portfolio) -> PositionChanges:
    def terms(portfolio: Portfolio) -> dict[str, list[str]]:
        by_name: dict[str, list[str]] = {}
        for row in portfolio.rows:
            by_name.setdefault(row.name, []).append(
                row.model_dump_json(exclude={"source", "labels"})
            )
        return {name: sorted(rows) for name, rows in by_name.items()}

    before, after = terms(old), terms(new)
    return PositionChanges(
        added=[name for name in after if name not in before],
        removed=[name for name in before if name not in after],
        changed=[name for name, rows in after.items() if before.get(name, rows) != rows],
    )


def factor_changes(old: Fit, new: Fit, held: set[str]) -> dict[str, FactorChange]:
    """Describe the held factors that both fits have."""
    before, after = (
        {
            name: float(volatility) if np.isfinite(volatility) else None
            for name, volatility in zip(fit.factors, fit.restore().next_volatilities(), strict=True)
        }
        for fit in (old, new)
    )
    return {
        name: FactorChange(
            kind=factor.kind,
            old_level=old.factors[name].last,
            new_level=factor.last,
            old_volatility=before[name],
            new_volatility=after[name],
        )
        for name, factor in new.factors.items()
        if name in held and name in old.factors
    }


def setting_changes(old: Run, new: Run) -> dict[str, tuple[Any, Any]]:
    """Return both values of each setting of the simulation, assumption or stress that differs."""

    def settings(run: Run) -> dict[str, Any]:
        config = run.fit.config
        sections = {
            "simulation": run.settings.model_dump(mode="json", exclude={"compression"}),
            "assumptions": config.assumptions.model_dump(mode="json", include={*VIEWS}),
            "stress": config.stress.model_dump(mode="json", exclude_defaults=True)
            if config.stress
            else {},
            **{
                f"curves.{name}": {"long_run": c.long_run or None}
                for name, c in config.curves.items()
            },
        }
        return {f"{name}.{key}": x for name, keys in sections.items() for key, x in keys.items()}

    before, after = settings(old), settings(new)
    pairs = {key: (before.get(key), after.get(key)) for key in before | after}
    return {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
