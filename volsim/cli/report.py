from typing import TYPE_CHECKING, Annotated

import typer

from volsim import files
from volsim.cli import console
from volsim.cli.options import Format, FormatOption, Output, Overrides, Quiet

if TYPE_CHECKING:
    from volsim.api import Report


def report(
    paths: Annotated[
        str, typer.Argument(metavar="PATHS", help="A scenario file from simulate; - for stdin.")
    ],
    form: FormatOption = Format.TABLE,
    output: Output = "-",
    overrides: Overrides = None,
    quiet: Quiet = False,
) -> None:
    """Print VaR, ES, moments and ACF distances of a scenario file.

    Example: volsim report paths.parquet --set risk.levels=0.99 --format json
    """
    from volsim import api

    files.refuse_overwriting([output], [paths])
    with console.Messages(quiet).watcher() as watcher:
        result = api.report(paths, overrides=overrides or (), watcher=watcher)
    print_report(result, form, output)


def print_report(result: "Report", form: Format, output: str) -> None:
    from volsim.render.report import report_tables
    from volsim.schema import to_json

    if form is Format.JSON:
        console.write(to_json(result), output)
    else:
        console.show(report_tables(result), output)
