"""The `replay` command."""

from typing import Annotated

import typer

from volsim.cli import console, options
from volsim.cli.options import AnyFormat


def replay(
    config: options.ConfigArgument,
    horizon: Annotated[
        str | None,
        typer.Option(
            metavar="H",
            help="Apply every window of this many steps, or of a duration such as 10d. Without it, the "
            "period or the dates are applied as a whole.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="Use no window that starts before this date."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="Use no window that ends after this date."),
    ] = None,
    period: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Replay a stressed period, such as lehman or covid."),
    ] = None,
    top: Annotated[
        int, typer.Option(metavar="N", help="List this many worst windows and episodes.")
    ] = 10,
    portfolio: options.PortfolioFile = None,
    overrides: options.Overrides = None,
    form: options.AnyFormatOption = AnyFormat.TABLE,
    output: options.Output = "-",
    details: options.Details = False,
    quiet: options.Quiet = False,
) -> None:
    """Apply history's worst moves to today's positions.

    Example: volsim replay configs/two_desks.yaml --horizon 3m
    """
    from volsim import api
    from volsim.render.replay import replay_document
    from volsim.render.replay_csv import replay_csv

    result = api.replay(
        config,
        horizon=horizon,
        start=start,
        end=end,
        period=period,
        top=top,
        portfolio=portfolio,
        overrides=overrides or (),
        outputs=[output],
    )
    messages = console.Messages(quiet, details)
    messages.warn(*result.warnings)
    if form is AnyFormat.CSV:
        console.write(replay_csv(result), output)
    else:
        console.present(result, lambda: replay_document(result), form, output, messages)
