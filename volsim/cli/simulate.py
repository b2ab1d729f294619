import sys
from typing import TYPE_CHECKING, Annotated

import typer

from volsim import files
from volsim.cli import options
from volsim.cli.console import Messages
from volsim.errors import InputError

if TYPE_CHECKING:
    from volsim.api import Header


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

    messages = Messages(quiet)
    with messages.progress("Simulating") as progress:
        header = api.simulate(
            fit,
            output,
            paths=paths,
            horizon=horizon,
            seed=seed,
            threads=threads,
            overrides=overrides or (),
            allow_unconverged=allow_unconverged,
            progress=progress,
        )
    announce(header, messages)


def announce(header: "Header", messages: Messages) -> None:
    messages.warn(header.warnings)
    if header.fit.config.simulation.seed is None:
        seed = header.simulation.seed
        messages.note(f"seed {seed} was drawn; pass --seed {seed} to repeat these paths")
