"""`volsim.run`: calibration, simulation and the report in one call."""

from functools import partial
from pathlib import Path

from volsim.analysis.risk.aim import tilt_for
from volsim.analysis.risk.criteria import require_supported
from volsim.analysis.risk.losses import asked_horizons
from volsim.analysis.risk.memory import require_memory
from volsim.analysis.risk.portfolio_plan import require_steps
from volsim.analysis.risk.report import Report
from volsim.analysis.risk.source import ScenarioSource
from volsim.analysis.views.gather import require_viewable
from volsim.api._arguments import as_fit
from volsim.calibration.calibrate import fit_history, reuse_parameters
from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit
from volsim.config.compatibility import require_compatible
from volsim.config.loader import ConfigLike, load_job
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.drafts import fsync
from volsim.core.errors import InputError, NumericalError, VolsimError
from volsim.core.output_set import OutputSet
from volsim.core.progress import UNWATCHED, Watcher
from volsim.core.records import to_json
from volsim.data.frames import Frame
from volsim.portfolio.today import today_of_history
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation import cluster
from volsim.simulation.executor import in_order, usable_cpus
from volsim.simulation.output import write_file

# The report comes last, so that a folder that has it is complete.
_FILE_NAMES = "fit.json", "paths.parquet", "report.html", "report.json"


def run(
    config: ConfigLike,
    folder: files.PathLike,
    *,
    data: Frame | None = None,
    portfolio: files.PathLike | None = None,
    instruments: Pricing | None = None,
    reuse: Fit | files.PathLike | None = None,
    html: bool = True,
    write_paths: bool = True,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Calibrate, simulate and report, and write the results into one folder.

    The files are `fit.json`, `paths.parquet`, `report.json` and `report.html`. They replace those
    of an earlier run together, once all of them are whole. A simulation that the models do not
    support, that cannot decide the criteria, or whose report cannot fit into memory, is refused
    before anything is fitted.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        folder: The folder to write to. It is created if it does not exist.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        portfolio: A file of positions to value in place of the config's.
        instruments: Pricing functions of your own, by the `type` of the positions that each values.
        reuse: A fit, or its file, whose parameters are kept. Only its state is brought up to date.
            It may be the `fit.json` in `folder`.
        html: Whether to write `report.html`. If not, an earlier run's page is removed, since it
            would describe other paths.
        write_paths: Whether to write `paths.parquet`. If not, the paths go straight into the
            report, and an earlier run's file is removed.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        overrides: Config keys to change, as `["model=garch"]` or `{"model": "garch"}`.
        allow_unconverged: Whether to go on with a fit that did not converge.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        The report. A breached limit, a failed criterion or a failed plausibility check raises nothing,
        so look at `limits`, `failed_criteria` and `failed_checks`.

    Example:
        >>> report = volsim.run("configs/us_indexes.yaml", "out", overrides={"simulation.paths": 2000})
        >>> report.paths, list(report.portfolio.positions)
        (2000, ['SP500', 'NASDAQ'])
    """
    job = load_job(config, overrides, data, portfolio)
    outputs = [Path(folder, name) for name in _FILE_NAMES]
    fit_path, paths_path, page_path, report_path = outputs
    files.refuse_overwriting(outputs, [*job.inputs(), *([portfolio] if portfolio else [])])
    files.check_folder(folder)
    if scheduler and write_paths:
        raise InputError(
            "on a cluster, run needs --no-paths; to keep paths, use simulate and report"
        )
    earlier, history = as_fit(reuse) if reuse else None, job.read()
    settings, factors = job.config_for(history), job.factors(history)
    require_compatible(settings, factors)
    steps = settings.simulation.written_steps
    require_supported(settings.criteria, factors, settings.simulation, steps)
    require_viewable(settings.views, settings.simulation, steps)
    require_memory(settings.simulation, factors, settings)
    if settings.portfolio:
        valuation = Valuation(settings, today_of_history(history, settings), instruments)
        horizons = asked_horizons(settings.simulation, settings.risk).intersection(steps)
        require_steps(valuation, sorted(horizons), steps)
    with (
        OutputSet(Path(folder), outputs) as output_set,
        cluster.workers(scheduler, threads, watcher.note) as workers,
    ):
        if earlier:
            fit = reuse_parameters(earlier, settings, history)
        else:
            fit = fit_history(settings, history, partial(in_order, threads=workers))
        for warning in fit.warnings:
            watcher.warn(warning)
        files.make_folder(folder)
        output_set.write(fit_path, to_json(fit))
        if not fit.converged and not allow_unconverged:
            if output_set.publish(unless=partial(_holds_results, *outputs)):
                raise NumericalError(
                    f"the fit in {fit_path} did not converge, so nothing was simulated"
                )
            raise NumericalError(
                f"the fit did not converge, so {folder} keeps its earlier files; to see the fit, "
                "use `volsim calibrate` or another folder"
            )
        tilt = tilt_for(fit, instruments)
        if write_paths:
            file = output_set.open(paths_path)
            with files.writes_to(paths_path):
                write_file(
                    fit,
                    file,
                    paths_path,
                    "parquet",
                    threads or usable_cpus(),
                    watcher,
                    tilt,
                    keep_cached=True,
                )
                fsync(file)
            source = ScenarioSource.of_file(str(paths_path), file)
        else:
            source = ScenarioSource.of_fit(fit, workers, watcher, tilt)
        result, sample = source.measure(fit.config, html, workers, watcher, instruments)
        output_set.write(report_path, to_json(result))
        if sample:
            from volsim.render.html import to_page
            from volsim.render.report.document import report_document

            output_set.write(page_path, to_page(report_document(result, sample)))
        output_set.publish()
    return result


def _holds_results(fit_path: Path, *others: Path) -> bool:
    """Tell whether a folder has any of a run's files, other than a fit that did not converge."""
    if any(path.exists() for path in others):
        return True
    try:
        return fit_path.is_file() and read_fit(fit_path).converged
    except VolsimError:  # a file that is not understood is not overwritten
        return True
