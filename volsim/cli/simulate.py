"""The `simulate` command."""

import sys
from typing import Annotated, Literal

import typer

from volsim.cli import options
from volsim.cli.console import Messages
from volsim.core import files
from volsim.core.errors import InputError


def simulate(
    fit: options.FitArgument,
    output: options.Output = "-",
    paths: options.Paths = None,
    horizon: options.Horizon = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    form: Annotated[
        Literal["parquet", "arrow", "csv"] | None,
        typer.Option(
            "--format",
            help="Write this format. The default follows the output's name, and is otherwise parquet.",
        ),
    ] = None,
    shard: Annotated[
        str | None,
        typer.Option(
            metavar="I/N",
            help="Write part I of N into the folder that -o names. All parts need the same --seed.",
        ),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Write only the parts that the folder lacks.")
    ] = False,
    float32: Annotated[
        bool, typer.Option("--float32", help="Write values as 32-bit floats, at half the size.")
    ] = False,
    compression: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Compress the file with zstd or lz4, or a Parquet file with snappy or gzip too.",
        ),
    ] = None,
    overrides: options.Overrides = None,
    allow_unconverged: options.AllowUnconverged = False,
    quiet: options.Quiet = False,
) -> None:
    """Stream simulated paths to Parquet, Arrow or CSV.

    With --shard, --resume or --scheduler, the output is a folder. With --set, the sections simulation,
    stress, assumptions, portfolio, risk, criteria and views can be changed.

    Example: volsim simulate fit.json --paths 100000 --seed 1 -o paths.parquet

    Example: volsim simulate fit.json --paths 100000000 --seed 1 --shard 3/16 -o paths
    """
    if files.is_stream(output) and sys.stdout.isatty() and form != "csv":
        raise InputError(
            "scenario files are not for a terminal; name a file with -o, or pipe it on"
        )
    from volsim import api

    settings = ["simulation.precision=float32"] if float32 else []
    if compression:
        settings.append(f"simulation.compression={compression}")
    with Messages(quiet).watcher() as watcher:
        api.simulate(
            fit,
            output,
            paths=paths,
            horizon=horizon,
            seed=seed,
            form=form,
            shard=shard,
            resume=resume,
            threads=threads,
            scheduler=scheduler,
            overrides=[*(overrides or ()), *settings],
            allow_unconverged=allow_unconverged,
            watcher=watcher,
        )
