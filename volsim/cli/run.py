from pathlib import Path
from typing import Annotated

import typer

from volsim.cli import options
from volsim.cli.calibrate import require_convergence
from volsim.cli.console import Messages
from volsim.cli.options import Format
from volsim.cli.report import print_report
from volsim.cli.simulate import announce


def run(
    config: options.ConfigArgument,
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the three files.")
    ] = Path("out"),
    paths: options.Paths = None,
    horizon: options.Horizon = None,
    seed: options.Seed = None,
    threads: options.Threads = None,
    overrides: options.Overrides = None,
    form: options.FormatOption = Format.TABLE,
    allow_unconverged: options.AllowUnconverged = False,
    quiet: options.Quiet = False,
) -> None:
    """Calibrate, simulate and report in one go.

    Writes fit.json, paths.parquet and report.json, and prints the report.

    Example: volsim run configs/us_indexes.yaml -o out
    """
    from volsim import api

    messages = Messages(quiet)
    given = {"paths": paths, "horizon": horizon, "seed": seed}
    settings = [f"simulation.{key}={value}" for key, value in given.items() if value is not None]
    fit = api.calibrate(config, overrides=[*(overrides or ()), *settings])
    messages.warn(fit.warnings)
    folder.mkdir(parents=True, exist_ok=True)
    api.write_fit(fit, folder / "fit.json")
    if not allow_unconverged:
        require_convergence(fit, folder / "fit.json")
    with messages.progress("Simulating") as progress:
        scenarios = folder / "paths.parquet"
        header = api.simulate(
            fit, scenarios, threads=threads, allow_unconverged=True, progress=progress
        )
    announce(header, messages)
    with messages.progress("Reading") as progress:
        result = api.report(scenarios, progress=progress)
    print_report(result, Format.JSON, str(folder / "report.json"))
    print_report(result, form, "-")
