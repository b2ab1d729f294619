"""The arguments and options that commands share."""

import contextlib
import enum
from typing import Annotated, Literal

import typer


def _count(text: str) -> int:
    """Parse a whole number, which may be written as 1e6 just as in a config."""
    with contextlib.suppress(ValueError):
        if (number := float(text)).is_integer():
            return int(number)
    raise typer.BadParameter(f"{text} is not a whole number")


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
        help="A YAML config, a data file to take with the default settings, or - for standard input.",
    ),
]
Output = Annotated[
    str,
    typer.Option(
        "--output",
        "-o",
        metavar="FILE",
        help="Write to this file. The default, -, is standard output.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY.PATH=VALUE",
        help="Override a config key. This option may be repeated.",
    ),
]
FormatOption = Annotated[Format, typer.Option("--format", help="Print the results in this format.")]
ReportFormatOption = Annotated[
    ReportFormat, typer.Option("--format", help="Print the report in this format.")
]
PageFormatOption = Annotated[
    PageFormat, typer.Option("--format", help="Print the results in this format.")
]
AnyFormatOption = Annotated[
    AnyFormat, typer.Option("--format", help="Print the results in this format.")
]
FitArgument = Annotated[
    str,
    typer.Argument(metavar="FIT", help="The fit that calibrate wrote, or - for standard input."),
]
Reuse = Annotated[
    str | None,
    typer.Option(
        "--reuse",
        metavar="FIT",
        help="Keep this fit's parameters, and only bring its volatilities and correlations up to date.",
    ),
]
PortfolioFile = Annotated[
    str | None,
    typer.Option(
        "--portfolio",
        metavar="FILE",
        help="Value the positions in this file (CSV, Excel, Parquet or YAML) in place of the config's.",
    ),
]
Details = Annotated[
    bool,
    typer.Option(
        "--details", help="Print every table and warning, and not only a summary of up to 60 lines."
    ),
]
Quiet = Annotated[
    bool,
    typer.Option("--quiet", "-q", help="Print no warnings, notes or progress, but only errors."),
]
Paths = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        parser=_count,
        help="Simulate this many paths, such as 5000 or 1e6, in place of simulation.paths.",
    ),
]
Horizon = Annotated[
    str | None,
    typer.Option(
        metavar="H",
        help="Look this far ahead, in steps or as a duration such as 10d or 30y, in place of "
        "simulation.horizon.",
    ),
]
Seed = Annotated[
    int | None,
    typer.Option(
        metavar="S", help="Seed the random numbers with this integer, in place of simulation.seed."
    ),
]
Threads = Annotated[
    int | None,
    typer.Option(
        metavar="T",
        min=1,
        max=1024,
        help="Work on this many threads, which changes no result. The default is every usable core. "
        "With --scheduler local, it is the number of processes.",
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Work on the Dask cluster at this address. The word local starts one on this machine.",
    ),
]
FailOn = Annotated[
    Literal["implausible"] | None,
    typer.Option(help="Exit with code 4 if a plausibility check fails."),
]
AllowUnconverged = Annotated[
    bool, typer.Option("--allow-unconverged", help="Simulate from a fit that did not converge.")
]
