"""The arguments and options that commands share."""

import enum
from typing import Annotated

import typer


class Format(enum.StrEnum):
    TABLE = "table"
    JSON = "json"


class ReportFormat(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"


class PageFormat(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    HTML = "html"


class AnyFormat(enum.StrEnum):
    TABLE = "table"
    JSON = "json"
    CSV = "csv"
    HTML = "html"


ConfigArgument = Annotated[
    str,
    typer.Argument(
        metavar="CONFIG",
        help="A YAML config, or a data file to take with the defaults; - for stdin.",
    ),
]
Output = Annotated[
    str, typer.Option("--output", "-o", metavar="FILE", help="Where to write; - for stdout.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY.PATH=VALUE", help="Override a config key. May be repeated."),
]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print the results.")]
ReportFormatOption = Annotated[
    ReportFormat, typer.Option("--format", help="How to print the report.")
]
PageFormatOption = Annotated[PageFormat, typer.Option("--format", help="How to print the results.")]
AnyFormatOption = Annotated[AnyFormat, typer.Option("--format", help="How to print the results.")]
FitArgument = Annotated[
    str, typer.Argument(metavar="FIT", help="A fit from calibrate; - for stdin.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Leave only errors on stderr.")]
Paths = Annotated[int | None, typer.Option(metavar="N", help="How many paths.")]
Horizon = Annotated[int | None, typer.Option(metavar="H", help="Steps in a path.")]
Seed = Annotated[int | None, typer.Option(metavar="S", help="The seed of the random numbers.")]
Threads = Annotated[
    int | None,
    typer.Option(metavar="T", min=1, max=1024, help="Default: the usable CPUs. Changes no result."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Work on this Dask cluster; local starts one here."),
]
AllowUnconverged = Annotated[
    bool, typer.Option("--allow-unconverged", help="Simulate from a fit that did not converge.")
]
