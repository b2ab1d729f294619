"""What `import volsim` offers. The command line uses nothing else.

Nothing here prints, and every failure that a user can mend is a `VolsimError`. An output appears
whole or not at all, and never in place of an input. `data` is a table that stands in for the
file that a config names. `scheduler` is the address of a Dask scheduler, or "local".
"""

import contextlib
import io
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from volsim import files, jobs
from volsim.analysis import compare as comparing
from volsim.analysis import forecast as forecasting
from volsim.analysis.backtest import backtest as backtesting
from volsim.analysis.backtest.backtest import Replayed
from volsim.analysis.compare import Comparison
from volsim.analysis.forecast import Forecast
from volsim.analysis.inspection import inspection
from volsim.analysis.inspection.inspection import Inspection
from volsim.analysis.report import Report
from volsim.calibration.calibrate import calibrate as fit_history
from volsim.calibration.calibrate import refiltered
from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import read_fit, write_fit
from volsim.config.catalogue import Catalogue, config_schema, describe_models
from volsim.config.examples import copy_example
from volsim.config.loader import ConfigLike, Overrides, load_job, overridden
from volsim.config.positions import read_portfolio
from volsim.config.settings import Config
from volsim.config.starter import write_starter
from volsim.data.frames import Frame
from volsim.data.history import History
from volsim.data.intraday.output import DailyTable
from volsim.errors import InputError, NumericalError
from volsim.jobs import ScenarioFormat
from volsim.measuring import realized
from volsim.schema import to_json
from volsim.simulation import cluster
from volsim.simulation.executor import Workers, in_order, usable_cpus
from volsim.simulation.scenarios import Header, Scenarios
from volsim.watcher import UNWATCHED, Watcher

if TYPE_CHECKING:
    import pyarrow

__all__ = [
    "Catalogue",
    "Comparison",
    "DailyTable",
    "Fit",
    "Forecast",
    "Header",
    "Inspection",
    "Replayed",
    "Report",
    "Watcher",
    "backtest",
    "calibrate",
    "compare",
    "config_schema",
    "copy_example",
    "describe_models",
    "forecast",
    "inspect",
    "read_fit",
    "realized",
    "report",
    "run",
    "simulate",
    "simulate_batches",
    "to_html",
    "write_fit",
    "write_starter",
]


_FORMS: dict[str, ScenarioFormat] = {".arrow": "arrow", ".feather": "arrow", ".csv": "csv"}


def calibrate(
    config: ConfigLike,
    output: files.PathLike | None = None,
    *,
    data: Frame | None = None,
    overrides: Overrides = (),
    reuse: Fit | files.PathLike | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    watcher: Watcher = UNWATCHED,
) -> Fit:
    """Fit the models of a config, or the default ones to a data file.

    With `reuse`, that fit's parameters are kept and only the state is brought up to date. A fit
    that did not converge is returned and written like any other, and says so.
    """
    job = load_job(config, overrides, data)
    reused = [] if reuse is None or isinstance(reuse, Fit) else [reuse]
    files.refuse_overwriting([output] if output else [], [*job.inputs(), *reused])
    old, history = _fit(reuse) if reuse else None, job.read()
    with (
        files.writing(output) if output else io.BytesIO() as file,
        cluster.workers(scheduler, threads, watcher.note) as workers,
    ):
        fit = refiltered(old, job.config, history) if old else _fitted(job.config, history, workers)
        file.write(to_json(fit).encode())
    return fit


def simulate(
    fit: Fit | files.PathLike,
    output: files.PathLike,
    *,
    paths: int | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    form: ScenarioFormat | None = None,
    shard: str | None = None,
    resume: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    watcher: Watcher = UNWATCHED,
) -> Header:
    """Stream a fit's paths to a file, and return what the file records about itself.

    The form is Parquet unless it is given, or the output's name ends in .arrow, .feather or .csv.
    With a `shard` such as "3/16", `resume` or a `scheduler`, the output is a folder of parts.
    """
    if not isinstance(fit, Fit):
        files.refuse_overwriting([output], [fit])
        fit = read_fit(fit)
    fit = _prepared(fit, allow_unconverged, overrides, paths=paths, horizon=horizon, seed=seed)
    form = form or _FORMS.get(Path(output).suffix.lower(), "parquet")
    if not (shard or resume or scheduler):
        with files.writing(output) as file:
            return jobs.write_file(fit, file, output, form, threads or usable_cpus(), watcher)
    if form != "parquet":
        raise InputError(f"a dataset's parts are Parquet, not {form}; name a folder, and no format")
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return jobs.write_dataset(fit, output, shard, resume, workers, watcher)


def simulate_batches(
    fit: Fit | files.PathLike,
    *,
    paths: int | None = None,
    horizon: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
) -> Iterator["pyarrow.RecordBatch"]:
    """The rows that `simulate` would write, a few whole paths at a time and in order.

    The schema's metadata is the file's, so it holds the seed and any warnings.
    """
    from volsim.simulation.writers import batches

    fit = _prepared(
        _fit(fit), allow_unconverged, overrides, paths=paths, horizon=horizon, seed=seed
    )
    return batches(Scenarios(fit, fit.config.simulation), threads or usable_cpus())


def report(
    scenarios: files.PathLike,
    *,
    portfolio: files.PathLike | None = None,
    html: files.PathLike | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Measure a scenario file or folder: VaR and ES, and how closely its paths resemble history.

    `portfolio` is a file of positions to value in place of the fit's own. With `html`, the
    report is also written there as a page with charts.
    """
    files.refuse_overwriting([html] if html else [], [scenarios, portfolio or scenarios])
    with contextlib.ExitStack() as stack:
        if not files.is_stream(scenarios) and Path(scenarios).is_dir():
            source = jobs.Source.of_dataset(scenarios)
        elif scheduler:
            raise InputError(
                "a cluster measures a folder of parts; name one, or drop the scheduler"
            )
        else:
            file = stack.enter_context(files.reading_anywhere(scenarios))
            source = jobs.Source.of_file(files.input_name(scenarios), file)
        fit = source.header.fit
        held = {"portfolio": read_portfolio(portfolio, list(fit.factors))} if portfolio else {}
        config = overridden(
            fit.config.model_copy(update=held), fit.book().factors, ("portfolio", "risk"), overrides
        )
        workers = stack.enter_context(cluster.workers(scheduler, threads, watcher.note))
        result, page = source.measured(config, bool(html), workers, watcher)
    if html:
        with files.writing(html) as file:
            file.write(page.encode())
    return result


def run(
    config: ConfigLike,
    folder: files.PathLike,
    *,
    data: Frame | None = None,
    html: bool = True,
    write_paths: bool = True,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Calibrate, simulate and report into `fit.json`, `paths.parquet`, `report.json` and `report.html`.

    They replace an earlier run's files only once all of them are whole. Without `html`, an earlier
    run's page is removed, since it would describe other paths. Without `write_paths`, so are its
    paths, and the new ones go straight into the report.
    """
    job = load_job(config, overrides, data)
    names = "fit.json", "paths.parquet", "report.json", "report.html"
    outputs = fit_path, paths_path, report_path, page_path = [Path(folder, name) for name in names]
    files.refuse_overwriting(outputs, job.inputs())
    files.check_folder(folder)
    if scheduler and write_paths:
        raise InputError(
            "on a cluster, run needs --no-paths; to keep paths, use simulate and report"
        )
    history = job.read()
    with (
        cluster.workers(scheduler, threads, watcher.note) as workers,
        contextlib.ExitStack() as drafts,
    ):
        fit = _fitted(job.config, history, workers)
        for warning in fit.warnings:
            watcher.warn(warning)
        files.make_folder(folder)
        if not fit.converged and not allow_unconverged:
            write_fit(fit, fit_path)
            raise NumericalError(
                f"the fit in {fit_path} did not converge, so nothing was simulated"
            )
        unwanted = [paths_path] * (not write_paths) + [page_path] * (not html)
        draft = {
            own: drafts.enter_context(files.writing(own)) for own in outputs if own not in unwanted
        }
        if write_paths:
            with files.writes_to(paths_path):
                jobs.write_file(
                    fit, draft[paths_path], paths_path, "parquet", threads or usable_cpus(), watcher
                )
                files.secure(draft[paths_path])
            source = jobs.Source.of_file(str(paths_path), draft[paths_path])
        else:
            source = jobs.Source.of_fit(fit, workers, watcher)
        result, page = source.measured(fit.config, html, workers, watcher)
        for path, text in (
            (fit_path, to_json(fit)),
            (report_path, to_json(result)),
            (page_path, page),
        ):
            if path in draft:
                draft[path].write(text.encode())
                files.secure(draft[path])
        for path in unwanted:
            with files.writes_to(path):
                path.unlink(missing_ok=True)
    return result


def inspect(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Inspection:
    """Test each series for the stylised facts, and suggest models.

    Here and below, `outputs` names the files that the caller will write, which must not be inputs.
    """
    _, history = _read(config, overrides, data, outputs)
    return inspection.inspect(history, partial(watcher.progress, "Inspecting"))


def backtest(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Replayed:
    """Replay history, forecasting each day from the days before it, and test the forecasts."""
    progress = partial(watcher.progress, "Backtesting")
    job = _read(config, overrides, data, outputs)
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return backtesting.backtest(*job, workers, progress)


def compare(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Comparison:
    """Rank `compare.models` for each factor, in and out of sample."""
    progress = partial(watcher.progress, "Comparing")
    job = _read(config, overrides, data, outputs)
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return comparing.compare(*job, workers, progress)


def forecast(
    fit: Fit | files.PathLike,
    *,
    horizon: int | None = None,
    paths: int | None = None,
    seed: int | None = None,
    target_return: float | None = None,
    threads: int | None = None,
    allow_unconverged: bool = False,
) -> Forecast:
    """A fit's term structure, news impact and weights. `target_return` is a log return per year."""
    fit = _fit(fit)
    fit = _prepared(
        fit, allow_unconverged, ["simulation.steps=null"], horizon=horizon, paths=paths, seed=seed
    )
    return forecasting.forecast(fit, paths, target_return, threads or usable_cpus())


def to_html(result: Inspection | Comparison | Replayed) -> str:
    """A self-contained page of what `inspect`, `compare` or `backtest` returned."""
    from volsim.render.html.backtest import backtest_html
    from volsim.render.html.comparison import comparison_html
    from volsim.render.html.inspection import inspection_html

    if isinstance(result, Inspection):
        return inspection_html(result)
    if isinstance(result, Comparison):
        return comparison_html(result)
    if isinstance(result, Replayed):
        return backtest_html(result)
    raise InputError(
        f"to_html takes what inspect, compare or backtest returns, not a {type(result).__name__}; "
        "a report's charts need its paths, so call report(scenarios, html=FILE)"
    )


def _fitted(config: Config, history: History, workers: Workers) -> Fit:
    return fit_history(config, history, partial(in_order, threads=workers))


def _fit(fit: Fit | files.PathLike) -> Fit:
    return fit if isinstance(fit, Fit) else read_fit(fit)


def _read(
    config: ConfigLike, overrides: Overrides, data: Frame | None, outputs: Sequence[files.PathLike]
) -> tuple[Config, History]:
    job = load_job(config, overrides, data)
    files.refuse_overwriting(outputs, job.inputs())
    return job.config, job.read()


def _prepared(
    fit: Fit, allow_unconverged: bool, overrides: Overrides, **options: int | None
) -> Fit:
    if not fit.converged and not allow_unconverged:
        raise NumericalError("the fit did not converge; mend it, or pass --allow-unconverged")
    sections = ("simulation", "stress", "portfolio", "risk")
    config = overridden(fit.config, fit.book().factors, sections, overrides, options)
    return fit.model_copy(update={"config": config})
