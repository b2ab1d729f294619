"""The `backtest` command."""

from typing import Annotated, Literal

import typer

from volsim.cli import console, options
from volsim.cli.options import PageFormat
from volsim.core.errors import BreachError, InputError, listing


def backtest(
    config: options.ConfigArgument,
    daily: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="Write each day's forecast and outcome to this file as CSV."
        ),
    ] = None,
    fail_on: Annotated[
        Literal["amber", "red"] | None,
        typer.Option(
            help="Exit with code 4 if the traffic light of all forecasts is this colour or worse."
        ),
    ] = None,
    fail_on_recent: Annotated[
        Literal["amber", "red"] | None,
        typer.Option(
            help="Exit with code 4 if a traffic light of the last 250 forecasts is this colour or worse."
        ),
    ] = None,
    portfolio: options.PortfolioFile = None,
    pnl: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Test the actual P&L in this file, where a loss is negative, against the portfolio's "
            "forecasts and against any column of reported VaR, such as 'VaR 99'.",
        ),
    ] = None,
    pnl_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Take the actual P&L from this column.")
    ] = None,
    var_lag: Annotated[
        int,
        typer.Option(
            metavar="ROWS",
            help="Give 1 if each reported VaR is for the next row's P&L, and not for its own row's.",
        ),
    ] = 0,
    overrides: options.Overrides = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    form: options.PageFormatOption = PageFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Test past forecasts of VaR and ES against what then happened.

    Example: volsim backtest configs/us_indexes.yaml --daily days.csv --fail-on red
    """
    from volsim import api
    from volsim.render.backtest.document import backtest_document
    from volsim.render.spreadsheet import daily_csv

    if daily == output:
        raise InputError("--daily and -o name the same output; choose two")
    messages, outputs = console.Messages(quiet, details), [output, daily or output]
    with messages.watcher() as watcher:
        result = api.backtest(
            config,
            portfolio=portfolio,
            pnl=pnl,
            pnl_column=pnl_column,
            var_lag=var_lag,
            threads=threads,
            scheduler=scheduler,
            overrides=overrides or (),
            outputs=outputs,
            watcher=watcher,
        )
    messages.warn(*result.report.warnings)
    if daily:
        console.write(daily_csv(result), daily)
    console.present(result.report, lambda: backtest_document(result), form, output, messages)
    failures = result.report.at_or_beyond(fail_on) if fail_on else []
    if fail_on_recent:
        failures += result.report.at_or_beyond(fail_on_recent, recent=True)
    if failures:
        raise BreachError(f"the backtest failed: {listing(failures)}")
