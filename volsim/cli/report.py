from typing import TYPE_CHECKING, Annotated

import typer

from volsim import files
from volsim.cli import console
from volsim.cli.options import Output, Overrides, Quiet, ReportFormat, ReportFormatOption
from volsim.errors import BreachError, listing

if TYPE_CHECKING:
    from volsim.api import Report


def report(
    paths: Annotated[
        str, typer.Argument(metavar="PATHS", help="A scenario file from simulate; - for stdin.")
    ],
    portfolio: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Value these positions (YAML or CSV) on the same paths."),
    ] = None,
    form: ReportFormatOption = ReportFormat.TABLE,
    output: Output = "-",
    overrides: Overrides = None,
    quiet: Quiet = False,
) -> None:
    """Print VaR, ES, moments and ACF distances of a scenario file.

    Example: volsim report paths.parquet --set risk.levels=0.99 --format json
    """
    from volsim import api

    files.refuse_overwriting([output], [paths, portfolio or paths])
    with console.Messages(quiet).watcher() as watcher:
        result = api.report(paths, portfolio=portfolio, overrides=overrides or (), watcher=watcher)
    print_report(result, form, output)


def print_report(result: "Report", form: ReportFormat, output: str) -> None:
    """A breach ends the command only after the whole report is out."""
    from volsim.render.report import limit_text, report_tables
    from volsim.render.spreadsheet import report_csv

    if form is ReportFormat.CSV:
        console.write(report_csv(result), output)
    else:
        console.present(result, report_tables, form, output)
    if breaches := [limit_text(check) for check in result.limits if check.breached]:
        raise BreachError(f"a limit is breached: {listing(breaches)}")
