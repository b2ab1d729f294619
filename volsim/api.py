"""What `import volsim` offers. The command line uses nothing else.

Nothing here prints, and every failure that a user can mend is a `VolsimError`. An output appears
whole or not at all, and never in place of an input. `overrides` are `key.path=value`.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from volsim import files
from volsim.analysis.report import Report, build_report
from volsim.calibration import calibrate as calibration
from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit, write_fit
from volsim.config.catalogue import Catalogue, config_schema, describe_models
from volsim.config.examples import copy_example
from volsim.config.loader import load_job, overridden
from volsim.config.starter import write_starter
from volsim.errors import NumericalError
from volsim.schema import to_json
from volsim.simulation.executor import usable_cpus
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import Header, Scenarios

__all__ = [
    "Catalogue",
    "Fit",
    "Header",
    "Report",
    "Watcher",
    "calibrate",
    "config_schema",
    "copy_example",
    "describe_models",
    "read_fit",
    "report",
    "run",
    "simulate",
    "write_fit",
    "write_starter",
]


@dataclass(frozen=True)
class Watcher:
    """Hears of what happens while a command works."""

    warn: Callable[[str], None] = lambda message: None
    note: Callable[[str], None] = lambda message: None
    progress: Callable[[str, int, int], None] = lambda activity, done, total: None


_UNWATCHED = Watcher()


def calibrate(
    config: files.PathLike, output: files.PathLike | None = None, *, overrides: Sequence[str] = ()
) -> Fit:
    """Fit the models of a config, or the default ones to a data file.

    A fit that did not converge is returned and written like any other, and says so.
    """
    job = load_job(config, overrides)
    if output is None:
        return calibration.calibrate(job.config, *job.read())
    files.refuse_overwriting([output], job.inputs())
    history, book = job.read()
    with files.writing(output) as file:
        fit = calibration.calibrate(job.config, history, book)
        file.write(to_json(fit).encode())
    return fit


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
    watcher: Watcher = _UNWATCHED,
) -> Header:
    """Stream a fit's paths to a Parquet file, and return what the file records about itself."""
    if not isinstance(fit, Fit):
        files.refuse_overwriting([output], [fit])
        fit = read_fit(fit)
    if not fit.converged and not allow_unconverged:
        raise NumericalError("the fit did not converge; mend it, or pass --allow-unconverged")
    options = {"paths": paths, "horizon": horizon, "seed": seed}
    sections = ("simulation", "portfolio", "risk")
    config = overridden(fit.config, fit.book().factors, sections, overrides, options)
    with files.writing(output) as file:
        return _write_paths(
            fit.model_copy(update={"config": config}), file, output, threads, watcher
        )


def report(
    scenarios: files.PathLike, *, overrides: Sequence[str] = (), watcher: Watcher = _UNWATCHED
) -> Report:
    """Measure a scenario file: VaR and ES, and how closely its paths resemble history."""
    with files.reading_anywhere(scenarios) as file:
        return _report_on(files.input_name(scenarios), file, overrides, watcher)


def run(
    config: files.PathLike,
    folder: files.PathLike,
    *,
    threads: int | None = None,
    overrides: Sequence[str] = (),
    allow_unconverged: bool = False,
    watcher: Watcher = _UNWATCHED,
) -> Report:
    """Calibrate, simulate and report into `fit.json`, `paths.parquet` and `report.json`.

    The three replace an earlier run's files only once all of them are whole.
    """
    job = load_job(config, overrides)
    outputs = [Path(folder, name) for name in ("fit.json", "paths.parquet", "report.json")]
    files.refuse_overwriting(outputs, job.inputs())
    fit = calibration.calibrate(job.config, *job.read())
    for warning in fit.warnings:
        watcher.warn(warning)
    files.make_folder(folder)
    if not fit.converged and not allow_unconverged:
        write_fit(fit, outputs[0])
        raise NumericalError(f"the fit in {outputs[0]} did not converge, so nothing was simulated")
    with contextlib.ExitStack() as drafts:
        fit_file, paths_file, report_file = (
            drafts.enter_context(files.writing(o)) for o in outputs
        )
        with files.writes_to(outputs[1]):
            _write_paths(fit, paths_file, outputs[1], threads, watcher)
            files.secure(paths_file)
        result = _report_on(str(outputs[1]), paths_file, (), watcher)
        for file, record in ((fit_file, fit), (report_file, result)):
            file.write(to_json(record).encode())
            files.secure(file)
    return result


def _write_paths(
    fit: Fit, file: BinaryIO, output: files.PathLike, threads: int | None, watcher: Watcher
) -> Header:
    from volsim.simulation.scenario_file import least_size, write_parquet

    scenarios = Scenarios(fit, fit.config.simulation)
    header = scenarios.header
    files.require_room(file, output, least_size(header))
    for warning in header.warnings:
        watcher.warn(warning)
    if scenarios.seed_was_drawn:
        seed = header.simulation.seed
        watcher.note(f"seed {seed} was drawn; pass --seed {seed} to repeat these paths")
    with contextlib.closing(scenarios.blocks(threads or usable_cpus())) as blocks:
        write_parquet(header, _watched(blocks, header, "Simulating", watcher), file)
    return header


def _report_on(name: str, file: BinaryIO, overrides: Sequence[str], watcher: Watcher) -> Report:
    from volsim.simulation.scenario_file import ScenarioFile

    scenarios = ScenarioFile(name, file)
    header, fit = scenarios.header, scenarios.header.fit
    config = overridden(fit.config, fit.book().factors, ("portfolio", "risk"), overrides)
    blocks = _watched(scenarios.blocks(), header, "Measuring", watcher)
    return build_report(header, blocks, config.risk, config.portfolio)


def _watched(
    blocks: Iterable[Block], header: Header, activity: str, watcher: Watcher
) -> Iterator[Block]:
    for block in blocks:
        yield block
        watcher.progress(activity, block.first_path + block.paths, header.simulation.paths)
