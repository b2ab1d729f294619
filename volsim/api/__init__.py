"""The Python API. The command line uses nothing else.

Nothing here prints, and every failure that a user can mend is a `VolsimError`. An output file
appears whole or not at all, and never in place of an input. Each name is imported on first use,
so a command loads only the code that it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from volsim.analysis.backtest.backtest import BacktestResult
    from volsim.analysis.comparison.comparison import Comparison
    from volsim.analysis.explain.report import Explanation
    from volsim.analysis.forecast import Forecast
    from volsim.analysis.inspection.inspection import Inspection
    from volsim.analysis.replay.report import Replay
    from volsim.analysis.risk.report import Report
    from volsim.api._backtest import backtest
    from volsim.api._calibrate import calibrate
    from volsim.api._compare import compare
    from volsim.api._explain import explain
    from volsim.api._forecast import forecast
    from volsim.api._inspect import inspect
    from volsim.api._realized import realized
    from volsim.api._replay import replay
    from volsim.api._report import report
    from volsim.api._residuals import residuals
    from volsim.api._run import run
    from volsim.api._simulate import simulate
    from volsim.api._simulate_batches import simulate_batches
    from volsim.api._to_html import to_html
    from volsim.calibration.fit import Fit
    from volsim.calibration.fit_file import read_fit, write_fit
    from volsim.calibration.overview import FitSummary
    from volsim.config.catalogue import Catalogue, config_schema, describe_models
    from volsim.config.examples import copy_example
    from volsim.config.starter import write_starter
    from volsim.core.progress import Watcher
    from volsim.intraday.output import DailyTable
    from volsim.simulation.scenarios import ScenarioHeader

    Header = ScenarioHeader
    Replayed = BacktestResult

__all__ = [
    "BacktestResult",
    "Catalogue",
    "Comparison",
    "DailyTable",
    "Explanation",
    "Fit",
    "FitSummary",
    "Forecast",
    "Header",
    "Inspection",
    "Replay",
    "Replayed",
    "Report",
    "ScenarioHeader",
    "Watcher",
    "backtest",
    "calibrate",
    "compare",
    "config_schema",
    "copy_example",
    "describe_models",
    "explain",
    "forecast",
    "inspect",
    "read_fit",
    "realized",
    "replay",
    "report",
    "residuals",
    "run",
    "simulate",
    "simulate_batches",
    "to_html",
    "write_fit",
    "write_starter",
]

_MODULES = {
    "BacktestResult": "volsim.analysis.backtest.backtest",
    "Catalogue": "volsim.config.catalogue",
    "Comparison": "volsim.analysis.comparison.comparison",
    "DailyTable": "volsim.intraday.output",
    "Explanation": "volsim.analysis.explain.report",
    "Fit": "volsim.calibration.fit",
    "FitSummary": "volsim.calibration.overview",
    "Forecast": "volsim.analysis.forecast",
    "Inspection": "volsim.analysis.inspection.inspection",
    "Replay": "volsim.analysis.replay.report",
    "Report": "volsim.analysis.risk.report",
    "ScenarioHeader": "volsim.simulation.scenarios",
    "Watcher": "volsim.core.progress",
    "backtest": "volsim.api._backtest",
    "calibrate": "volsim.api._calibrate",
    "compare": "volsim.api._compare",
    "config_schema": "volsim.config.catalogue",
    "copy_example": "volsim.config.examples",
    "describe_models": "volsim.config.catalogue",
    "explain": "volsim.api._explain",
    "forecast": "volsim.api._forecast",
    "inspect": "volsim.api._inspect",
    "read_fit": "volsim.calibration.fit_file",
    "realized": "volsim.api._realized",
    "replay": "volsim.api._replay",
    "report": "volsim.api._report",
    "residuals": "volsim.api._residuals",
    "run": "volsim.api._run",
    "simulate": "volsim.api._simulate",
    "simulate_batches": "volsim.api._simulate_batches",
    "to_html": "volsim.api._to_html",
    "write_fit": "volsim.calibration.fit_file",
    "write_starter": "volsim.config.starter",
}
# Classes that were released under another name, which keeps working.
_ALIASES = {"Header": "ScenarioHeader", "Replayed": "BacktestResult"}


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'volsim.api' has no attribute {name!r}")
    name = _ALIASES.get(name, name)
    return getattr(importlib.import_module(_MODULES[name]), name)
