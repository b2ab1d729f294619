from typing import Annotated

import typer

from volsim.cli.console import Messages
from volsim.cli.options import ConfigArgument, Output, Overrides, Quiet, Scheduler, Threads
from volsim.core.errors import NumericalError


def calibrate(
    config: ConfigArgument,
    output: Output = "-",
    overrides: Overrides = None,
    reuse: Annotated[
        str | None,
        typer.Option(metavar="FIT", help="Keep this fit's parameters, and only update its state."),
    ] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Fit the models to the data and write the fit as JSON.

    Example: volsim calibrate prices.csv --set model=garch -o fit.json
    """
    from volsim import api

    messages = Messages(quiet)
    fit = api.calibrate(
        config,
        output,
        overrides=overrides or (),
        reuse=reuse,
        threads=threads,
        scheduler=scheduler,
        watcher=api.Watcher(warn=messages.warn, note=messages.note),
    )
    messages.warn(*fit.warnings)
    if not fit.converged:
        raise NumericalError(
            "the fit did not converge; it was written all the same, with the reasons"
        )
