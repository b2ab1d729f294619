"""The `run` command."""

from pathlib import Path
from typing import Annotated

import typer

from volsim.cli import options
from volsim.cli.console import Messages
from volsim.cli.options import ReportFormat
from volsim.cli.report import fail_on_breach, print_report
from volsim.core.errors import InputError, listing


def run(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG]",
            help="A YAML config, a data file to take with the default settings, or - for standard "
            "input. The default is the only .yaml file in this folder.",
        ),
    ] = None,
    folder: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="DIR", help="Write the files into this folder."),
    ] = Path("out"),
    portfolio: options.PortfolioFile = None,
    reuse: options.Reuse = None,
    paths: options.Paths = None,
    horizon: options.Horizon = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    overrides: options.Overrides = None,
    form: options.ReportFormatOption = ReportFormat.TABLE,
    details: options.Details = False,
    html: Annotated[
        bool, typer.Option(help="Write report.html, or else remove an earlier one.")
    ] = True,
    no_paths: Annotated[
        bool,
        typer.Option("--no-paths", help="Feed the report directly, and keep no paths.parquet."),
    ] = False,
    fail_on: options.FailOn = None,
    allow_unconverged: options.AllowUnconverged = False,
    quiet: options.Quiet = False,
) -> None:
    """Calibrate, simulate and report in one go.

    Writes fit.json, paths.parquet, report.json and report.html, and prints a summary of the report.
    On a cluster it needs --no-paths.

    Example: volsim run configs/us_indexes.yaml -o out
    """
    from volsim import api

    given = {"paths": paths, "horizon": horizon, "seed": seed}
    settings = [f"simulation.{key}={value}" for key, value in given.items() if value is not None]
    messages = Messages(quiet, details)
    with messages.watcher() as watcher:
        result = api.run(
            _only_config() if config is None else config,
            folder,
            portfolio=portfolio,
            reuse=reuse,
            html=html,
            write_paths=not no_paths,
            threads=threads,
            scheduler=scheduler,
            overrides=[*(overrides or ()), *settings],
            allow_unconverged=allow_unconverged,
            watcher=watcher,
        )
    print_report(result, form, "-", messages)
    fail_on_breach(result, fail_on)


def _only_config() -> str:
    configs = sorted(path.name for path in Path().glob("[!.]*.yaml"))
    if len(configs) != 1:
        raise InputError(
            f"name a config or a data file; the configs here are: {listing(configs) or 'none'}"
        )
    return configs[0]
