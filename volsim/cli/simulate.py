import sys
from typing import Annotated

import typer

from volsim import files
from volsim.cli import options
from volsim.cli.console import Messages
from volsim.errors import InputError


def simulate(
    fit: Annotated[str, typer.Argument(metavar="FIT", help="A fit from calibrate; - for stdin.")],
    output: options.Output = "-",
    paths: options.Paths = None,
    horizon: options.Horizon = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overrides: options.Overrides = None,
    allow_unconverged: options.AllowUnconverged = False,
    quiet: options.Quiet = False,
) -> None:
    """Stream simulated paths to Parquet.

    Example: volsim simulate fit.json --paths 100000 --seed 1 -o paths.parquet
    """
    if files.is_stream(output) and sys.stdout.isatty():
        raise InputError("Parquet is not for a terminal; name a file with -o, or pipe it on")
    from volsim import api

    with Messages(quiet).watcher() as watcher:
        api.simulate(
            fit,
            output,
            paths=paths,
            horizon=horizon,
            seed=seed,
            threads=threads,
            overrides=overrides or (),
            allow_unconverged=allow_unconverged,
            watcher=watcher,
        )
