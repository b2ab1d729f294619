"""The `realized` command."""

import sys
from typing import Annotated, Literal

import typer

from volsim.cli import options
from volsim.cli.console import Messages
from volsim.core import files
from volsim.core.errors import InputError


def realized(
    data: Annotated[
        str,
        typer.Argument(
            metavar="DATA",
            help="The ticks, bars or daily OHLC prices, as a file, a pattern, or - for standard input.",
        ),
    ],
    output: options.Output = "-",
    sampling: Annotated[
        str,
        typer.Option(
            metavar="TIME",
            help="Sample prices at this interval, such as 30s or 5min. The word tick takes every trade, "
            "and refresh each time by which all assets have traded again.",
        ),
    ] = "5min",
    subsamples: Annotated[
        int, typer.Option(metavar="N", help="Average over this many shifted grids.")
    ] = 1,
    estimator: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Compute NAME_rv with this estimator: variance (the default), kernel, bipower or "
            "medrv. Daily bars take garman_klass (the default), parkinson or rogers_satchell.",
        ),
    ] = None,
    overnight: Annotated[
        bool, typer.Option("--overnight", help="Add the overnight return to NAME_rv and _rcov.")
    ] = False,
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="The market's time zone, such as America/New_York."),
    ] = None,
    stamp_zone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The time zone of timestamps that carry no offset. The default is the market's.",
        ),
    ] = None,
    hours: Annotated[
        str | None,
        typer.Option(
            metavar="OPEN-CLOSE",
            help="The market's trading hours, such as 09:30-16:00, or 00:00-24:00 if it never closes.",
        ),
    ] = None,
    bars: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="The rows are bars of this length. Give --stamps too."),
    ] = None,
    stamps: Annotated[
        Literal["open", "close"] | None,
        typer.Option(
            help="Say whether a bar's timestamp marks its open or its close. Give --bars too."
        ),
    ] = None,
    bounce: Annotated[
        float,
        typer.Option(
            metavar="K",
            help="Drop a price that leaps by K times the typical move between nearby trades, and comes "
            "straight back. Zero drops none.",
        ),
    ] = 25.0,
    jump_level: Annotated[
        float, typer.Option(metavar="P", help="Test for jumps at this significance level.")
    ] = 0.001,
    min_returns: Annotated[
        int,
        typer.Option(
            metavar="N", help="Leave an asset's day empty if it has fewer returns than this."
        ),
    ] = 5,
    pairs: Annotated[bool, typer.Option(help="Measure each pair of assets too.")] = True,
    asset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Treat all rows and files as one asset with this name."),
    ] = None,
    form: Annotated[
        Literal["csv", "parquet", "json"] | None,
        typer.Option(
            "--format",
            help="Write this format. The default follows the output's name, and is otherwise csv.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    quiet: options.Quiet = False,
) -> None:
    """Turn ticks or bars into daily realized measures.

    Example: volsim realized trades.parquet --hours 09:30-16:00 -o daily.csv

    Example: volsim realized ohlc.csv | volsim calibrate - --set model=har
    """
    if form == "parquet" and files.is_stream(output) and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; name a file with -o, or pipe it on")
    from volsim import api

    with Messages(quiet).watcher() as watcher:
        api.realized(
            data,
            output,
            timezone=timezone,
            form=form,
            overrides=overrides or (),
            watcher=watcher,
            sampling=sampling,
            subsamples=subsamples,
            estimator=estimator,
            overnight=overnight,
            hours=hours,
            stamp_zone=stamp_zone,
            bars=bars,
            stamps=stamps,
            bounce=bounce,
            jump_level=jump_level,
            min_returns=min_returns,
            pairs=pairs,
            asset=asset,
        )
