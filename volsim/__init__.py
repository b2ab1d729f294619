"""Calibrate volatility models, simulate risk scenarios and report VaR and ES.

The functions are those of `volsim.api`. They load on first use, so `volsim --help` is quick.
"""

import importlib
from typing import TYPE_CHECKING, Any

from volsim.core.errors import InputError, NumericalError, StorageError, VolsimError
from volsim.core.version import __version__

if TYPE_CHECKING:
    from volsim.api import (
        BacktestResult,
        Comparison,
        DailyTable,
        Explanation,
        Fit,
        FitSummary,
        Forecast,
        Header,
        Inspection,
        Replay,
        Replayed,
        Report,
        ScenarioHeader,
        Watcher,
        backtest,
        calibrate,
        compare,
        explain,
        forecast,
        inspect,
        read_fit,
        realized,
        replay,
        report,
        residuals,
        run,
        simulate,
        simulate_batches,
        to_html,
        write_fit,
    )

__all__ = [
    "BacktestResult",
    "Comparison",
    "DailyTable",
    "Explanation",
    "Fit",
    "FitSummary",
    "Forecast",
    "Header",
    "InputError",
    "Inspection",
    "NumericalError",
    "Replay",
    "Replayed",
    "Report",
    "ScenarioHeader",
    "StorageError",
    "VolsimError",
    "Watcher",
    "__version__",
    "backtest",
    "calibrate",
    "compare",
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
]


def __dir__() -> list[str]:
    return __all__


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(importlib.import_module("volsim.api"), name)
    raise AttributeError(f"module 'volsim' has no attribute {name!r}")
