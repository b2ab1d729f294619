"""The `report` command."""

from typing import TYPE_CHECKING, Annotated

import typer

from volsim.cli import console
from volsim.cli.options import (
    AnyFormat,
    AnyFormatOption,
    Details,
    FailOn,
    Output,
    Overrides,
    PortfolioFile,
    Quiet,
    Scheduler,
    Threads,
)
from volsim.core import files
from volsim.core.errors import BreachError, InputError, listing

if TYPE_CHECKING:
    from volsim.api import Report


def report(
    paths: Annotated[
        str,
        typer.Argument(
            metavar="PATHS",
            help="The scenario file or folder that simulate wrote, or - for standard input.",
        ),
    ],
    portfolio: PortfolioFile = None,
    pnl: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write each path's P&L to this CSV or Parquet file."),
    ] = None,
    weights: Annotated[
        str | None,
        typer.Option(
            metavar="FILE",
            help="Write each path's probability, after any views, to this CSV or Parquet file.",
        ),
    ] = None,
    form: AnyFormatOption = AnyFormat.TABLE,
    details: Details = False,
    output: Output = "-",
    fail_on: FailOn = None,
    overrides: Overrides = None,
    threads: Threads = None,
    scheduler: Scheduler = None,
    quiet: Quiet = False,
) -> None:
    """Measure the risk of a scenario file.

    Prints VaR and ES, checks the limits and the plausibility of the paths, and compares their moments
    and autocorrelations (ACF) with history's. With --set, the sections portfolio, risk, criteria and
    views can be changed. On a cluster, PATHS must be a folder.

    Example: volsim report paths.parquet --set risk.levels=0.99 --format json

    Example: volsim report paths.parquet --format html -o report.html
    """
    from volsim import api

    files.refuse_overwriting([output, *filter(None, (pnl, weights))], [paths, portfolio or paths])
    if weights and files.resolved(weights) == files.resolved(output):
        raise InputError("--weights and --output name the same place; give each a file of its own")
    page = output if form is AnyFormat.HTML else None
    messages = console.Messages(quiet, details)
    with messages.watcher() as watcher:
        result = api.report(
            paths,
            portfolio=portfolio,
            pnl=pnl,
            weights=weights,
            html=page,
            threads=threads,
            scheduler=scheduler,
            overrides=overrides or (),
            watcher=watcher,
        )
    if page is None:
        print_report(result, form, output, messages)
    fail_on_breach(result, fail_on)


def print_report(result: "Report", form: str, output: str, messages: console.Messages) -> None:
    from volsim.render.report.document import report_document

    if form == AnyFormat.CSV:
        from volsim.render.spreadsheet import report_csv

        console.write(report_csv(result), output)
    else:
        console.present(result, lambda: report_document(result), form, output, messages)


def fail_on_breach(result: "Report", fail_on: str | None) -> None:
    """Raise an error if a limit is breached or a criterion fails, or a check with `fail_on` set.

    Call this last, once the whole report is out.
    """
    from volsim.render.report.criteria import failed_criteria_text
    from volsim.render.report.doubts import failures_text
    from volsim.render.report.limits import limit_text

    problems = []
    if breaches := [limit_text(check, result) for check in result.limits if check.breached]:
        problems.append(f"a limit is breached: {listing(breaches)}")
    if result.failed_criteria:
        problems.append(f"criteria are not met: {failed_criteria_text(result)}")
    if fail_on and result.failed_checks:
        problems.append(f"the scenarios are implausible: {failures_text(result)}")
    has_history = any(factor.has_history for factor in result.factors.values())
    if fail_on and has_history and not result.checks:
        problems.append(
            "plausibility cannot be checked, since the paths hold none of risk.horizons"
        )
    if problems:
        raise BreachError("; ".join(problems))
