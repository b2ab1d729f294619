"""The `forecast` command."""

from typing import Annotated

import typer

from volsim.cli import console, options
from volsim.cli.options import PageFormat
from volsim.core import files


def forecast(
    fit: options.FitArgument,
    horizon: options.Horizon = None,
    target_return: Annotated[
        float | None,
        typer.Option(
            metavar="R",
            min=-100,
            max=100,
            help="Also give the portfolio weights whose expected log return a year is this.",
        ),
    ] = None,
    paths: options.Paths = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    allow_unconverged: options.AllowUnconverged = False,
    form: options.PageFormatOption = PageFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Forecast volatility by horizon, and give portfolio weights.

    Example: volsim forecast fit.json --horizon 20 --target-return 0.08
    """
    from volsim import api
    from volsim.render.forecast.document import forecast_document

    files.refuse_overwriting([output], [fit])
    result = api.forecast(
        fit,
        horizon=horizon,
        paths=paths,
        seed=seed,
        target_return=target_return,
        threads=threads,
        allow_unconverged=allow_unconverged,
    )
    messages = console.Messages(quiet, details)
    messages.warn(*result.warnings)
    console.present(result, lambda: forecast_document(result), form, output, messages)
