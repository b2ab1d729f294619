"""`volsim.backtest`: out-of-sample tests of a model's VaR and ES."""

import os
from collections.abc import Sequence
from functools import partial

from volsim.analysis.backtest import backtest as backtesting
from volsim.analysis.backtest.backtest import BacktestResult
from volsim.analysis.backtest.pnl_file import read_pnl
from volsim.api._inputs import read_inputs
from volsim.config.loader import ConfigLike
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import UNWATCHED, Watcher
from volsim.data.frames import Frame
from volsim.portfolio.valuation import Pricing
from volsim.simulation import cluster


def backtest(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    portfolio: files.PathLike | None = None,
    instruments: Pricing | None = None,
    pnl: files.PathLike | Frame | None = None,
    pnl_column: str | None = None,
    var_lag: int = 0,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> BacktestResult:
    """Forecast each day of the history from the days before it, and test the forecasts.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        portfolio: A file of positions to value in place of the config's.
        instruments: Pricing functions of your own, by the `type` of the positions that each values.
        pnl: A file or a table of actual P&L by date, in which a loss is negative unless the column
            is headed `loss`. It is tested against the portfolio's forecasts, and against the VaR
            that was reported, in any columns with headings such as `VaR 99`.
        pnl_column: The column of `pnl` that holds the P&L, if several could.
        var_lag: 0 if a reported VaR is for the P&L in its own row, or 1 if it was computed at that
            date's close and is for the next row's.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        overrides: Config keys to change, as `["model=garch"]` or `{"model": "garch"}`.
        outputs: The files that the caller is going to write. If one of them is an input, the call
            is refused before any work is done.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        The test results as `report`, and the forecasts behind them as `daily`.

    Example:
        >>> result = volsim.backtest("data/sample/us_indexes.csv", overrides={"risk.levels": 0.99})
        >>> result.report.factors["SP500"].levels[0].observations
        4030
    """
    progress = partial(watcher.progress, "Backtesting")
    if pnl is None and (pnl_column or var_lag):
        raise InputError(
            "--pnl-column and --var-lag describe a file of actual P&L; give it as --pnl"
        )
    if isinstance(pnl, str | os.PathLike):
        files.refuse_overwriting(outputs, [pnl])
    actual = None if pnl is None else read_pnl(pnl, pnl_column, var_lag)
    settings, history = read_inputs(config, overrides, data, outputs, portfolio)
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return backtesting.backtest(settings, history, workers, progress, instruments, actual)
