"""The `calibrate` command."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from volsim.cli import console
from volsim.cli.options import (
    ConfigArgument,
    Details,
    Output,
    Overrides,
    Quiet,
    Reuse,
    Scheduler,
    Threads,
)
from volsim.core import files
from volsim.core.errors import InputError, NumericalError

if TYPE_CHECKING:
    from volsim.api import Fit
    from volsim.render.document import Document


def calibrate(
    config: ConfigArgument,
    output: Output = "-",
    form: Annotated[
        Literal["json", "table"],
        typer.Option(
            "--format",
            help="Write the fit as JSON, or its main figures as a table. With a table and an "
            "output named .json, the fit goes to that file and the table to standard output.",
        ),
    ] = "json",
    overrides: Overrides = None,
    reuse: Reuse = None,
    residuals: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Also write each day's conditional volatility and standardised residual to this "
            "file, as CSV or, if it is named .parquet, as Parquet.",
        ),
    ] = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    details: Details = False,
    quiet: Quiet = False,
) -> None:
    """Fit the models to the data, and write the fit as JSON.

    At a terminal, a table of the fit's main figures is also shown on standard error.

    Example: volsim calibrate prices.csv --set model=garch -o fit.json
    """
    from volsim import api

    writes_fit = form == "json" or Path(output).suffix.lower() == ".json"
    table_output = "-" if writes_fit else output
    if residuals and files.resolved(residuals) == files.resolved(output):
        raise InputError("--residuals needs a file of its own; name another, or give -o a file")
    messages = console.Messages(quiet, details)
    fit = api.calibrate(
        config,
        output if writes_fit else None,
        overrides=overrides or (),
        reuse=reuse,
        residuals=residuals,
        outputs=[table_output],
        threads=threads,
        scheduler=scheduler,
        watcher=api.Watcher(warn=messages.warn, note=messages.note),
    )
    messages.warn(*fit.warnings)
    if form == "table":
        console.present(fit, lambda: _document(fit), form, table_output, messages)
    elif sys.stderr.isatty() and not quiet:
        from volsim.render.terminal import to_text

        document = replace(_document(fit), warnings=())
        sys.stderr.write(to_text(document, False, sys.stderr.encoding, details, messages.lines))
    if not fit.converged:
        raise NumericalError(
            "the fit did not converge; it was written all the same, with the reasons"
        )


def _document(fit: "Fit") -> "Document":
    from volsim.render.fit import fit_document

    return fit_document(fit.summary())
