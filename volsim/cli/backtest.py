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
        typer.Option(help="Exit with code 4 if a traffic light is this colour or worse."),
    ] = None,
    portfolio: options.PortfolioFile = None,
    overrides: options.Overrides = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    form: options.PageFormatOption = PageFormat.TABLE,
    output: options.Output = "-",
    quiet: options.Quiet = False,
) -> None:
    """Replay history and test the VaR and ES forecasts.

    Example: volsim backtest configs/us_indexes.yaml --daily days.csv --fail-on red
    """
    from volsim import api
    from volsim.render.backtest import backtest_document
    from volsim.render.spreadsheet import daily_csv

    if daily == output:
        raise InputError("--daily and -o name the same output; choose two")
    messages, outputs = console.Messages(quiet), [output, daily or output]
    with messages.watcher() as watcher:
        result = api.backtest(
            config,
            portfolio=portfolio,
            threads=threads,
            scheduler=scheduler,
            overrides=overrides or (),
            outputs=outputs,
            watcher=watcher,
        )
    messages.warn(*result.report.warnings)
    if daily:
        console.write(daily_csv(result), daily)
    console.present(result.report, lambda: backtest_document(result), form, output)
    if fail_on and (failures := result.report.at_or_beyond(fail_on)):
        raise BreachError(f"the backtest failed: {listing(failures)}")
