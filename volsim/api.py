"""What `import volsim` offers. The command line uses nothing else.

Nothing here prints, and every failure that a user can mend is a `VolsimError`.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence

from volsim import files
from volsim.analysis.report import Report, build_report
from volsim.calibration import calibrate as calibration
from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit, write_fit
from volsim.config.catalogue import Catalogue, config_schema, describe_models
from volsim.config.loader import load_job, overridden
from volsim.errors import NumericalError
from volsim.simulation.executor import usable_cpus
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import Header, Scenarios

__all__ = [
    "Catalogue",
    "Fit",
    "Header",
    "Report",
    "calibrate",
    "config_schema",
    "describe_models",
    "read_fit",
    "report",
    "simulate",
    "write_fit",
]

Progress = Callable[[int, int], None]
"""Told how many paths are done, and how many there are."""


def calibrate(config: files.PathLike, *, overrides: Sequence[str] = ()) -> Fit:
    """Fit the models of a config, or the default ones to a data file.

    `overrides` are `key.path=value`. A fit that did not converge is returned, and says so.
    """
    job = load_job(config, overrides)
    return calibration.calibrate(job.config, *job.read())


def simulate(
    fit: Fit | files.PathLike,
    output: files.PathLike,
    *,
    paths: int | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    overrides: Sequence[str] = (),
    allow_unconverged: bool = False,
    progress: Progress | None = None,
) -> Header:
    """Stream a fit's paths to a Parquet file, and return what the file records about itself."""
    from volsim.simulation.scenario_file import write_parquet

    fit = fit if isinstance(fit, Fit) else read_fit(fit)
    if not fit.converged and not allow_unconverged:
        raise NumericalError("the fit did not converge; mend it, or pass --allow-unconverged")
    options = {"paths": paths, "horizon": horizon, "seed": seed}
    sections = ("simulation", "portfolio", "risk")
    config = overridden(fit.config, fit.book().factors, sections, overrides, options)
    scenarios = Scenarios(fit.model_copy(update={"config": config}), config.simulation)
    with (
        files.writing(output) as file,
        contextlib.closing(scenarios.blocks(threads or usable_cpus())) as blocks,
    ):
        write_parquet(scenarios.header, _watched(blocks, scenarios.header, progress), file)
    return scenarios.header


def report(
    scenarios: files.PathLike, *, overrides: Sequence[str] = (), progress: Progress | None = None
) -> Report:
    """Measure a scenario file: VaR and ES, and how closely its paths resemble history."""
    from volsim.simulation.scenario_file import open_scenarios

    with open_scenarios(scenarios) as file:
        header, fit = file.header, file.header.fit
        config = overridden(fit.config, fit.book().factors, ("portfolio", "risk"), overrides)
        blocks = _watched(file.blocks(), header, progress)
        return build_report(header, blocks, config.risk, config.portfolio)


def _watched(blocks: Iterable[Block], header: Header, progress: Progress | None) -> Iterator[Block]:
    for block in blocks:
        yield block
        if progress:
            progress(block.first_path + block.paths, header.simulation.paths)
