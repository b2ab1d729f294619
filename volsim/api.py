"""What `import volsim` offers. The command line uses nothing else.

Nothing here prints, and every failure that a user can mend is a `VolsimError`. An output appears
whole or not at all, and never in place of an input. `data` is a table that stands in for the
file that a config names.
"""

import contextlib
import io
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, Literal

from volsim import files
from volsim.analysis import compare as comparing
from volsim.analysis import forecast as forecasting
from volsim.analysis.backtest import backtest as backtesting
from volsim.analysis.backtest.backtest import Replayed
from volsim.analysis.compare import Comparison
from volsim.analysis.forecast import Forecast
from volsim.analysis.inspection import inspection
from volsim.analysis.inspection.inspection import Inspection
from volsim.analysis.report import Report, build_report
from volsim.analysis.sample import PathSample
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
from volsim.measuring import realized
from volsim.schema import to_json
from volsim.simulation.executor import usable_cpus
from volsim.simulation.paths import Block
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


ScenarioFormat = Literal["parquet", "arrow", "csv"]
_FORMS: dict[str, ScenarioFormat] = {".arrow": "arrow", ".feather": "arrow", ".csv": "csv"}


def calibrate(
    config: ConfigLike,
    output: files.PathLike | None = None,
    *,
    data: Frame | None = None,
    overrides: Overrides = (),
    reuse: Fit | files.PathLike | None = None,
) -> Fit:
    """Fit the models of a config, or the default ones to a data file.

    With `reuse`, that fit's parameters are kept and only the state is brought up to date. A fit
    that did not converge is returned and written like any other, and says so.
    """
    job = load_job(config, overrides, data)
    reused = [] if reuse is None or isinstance(reuse, Fit) else [reuse]
    files.refuse_overwriting([output] if output else [], [*job.inputs(), *reused])
    old, history = _fit(reuse) if reuse else None, job.read()
    with files.writing(output) if output else io.BytesIO() as file:
        fit = refiltered(old, job.config, history) if old else fit_history(job.config, history)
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
    threads: int | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    watcher: Watcher = UNWATCHED,
) -> Header:
    """Stream a fit's paths to a file, and return what the file records about itself.

    The form is Parquet unless it is given, or the output's name ends in .arrow, .feather or .csv.
    """
    if not isinstance(fit, Fit):
        files.refuse_overwriting([output], [fit])
        fit = read_fit(fit)
    fit = _prepared(fit, allow_unconverged, overrides, paths=paths, horizon=horizon, seed=seed)
    form = form or _FORMS.get(Path(output).suffix.lower(), "parquet")
    with files.writing(output) as file:
        return _write_paths(fit, file, output, form, threads, watcher)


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
    overrides: Overrides = (),
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Measure a scenario file: VaR and ES, and how closely its paths resemble history.

    `portfolio` is a file of positions to value in place of the fit's own. With `html`, the
    report is also written there as a page with charts.
    """
    files.refuse_overwriting([html] if html else [], [scenarios, portfolio or scenarios])
    with files.reading_anywhere(scenarios) as file:
        name = files.input_name(scenarios)
        result, page = _report_on(name, file, portfolio, overrides, watcher, bool(html))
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
    threads: int | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Calibrate, simulate and report into `fit.json`, `paths.parquet`, `report.json` and `report.html`.

    They replace an earlier run's files only once all of them are whole. Without `html`, an earlier
    run's page is removed, since it would describe other paths.
    """
    job = load_job(config, overrides, data)
    outputs = [Path(folder, name) for name in ("fit.json", "paths.parquet", "report.json")]
    page_path = Path(folder, "report.html")
    files.refuse_overwriting([*outputs, page_path], job.inputs())
    fit = fit_history(job.config, job.read())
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
            _write_paths(fit, paths_file, outputs[1], "parquet", threads, watcher)
            files.secure(paths_file)
        result, page = _report_on(str(outputs[1]), paths_file, None, (), watcher, html)
        for file, record in ((fit_file, fit), (report_file, result)):
            file.write(to_json(record).encode())
            files.secure(file)
        if html:
            drafts.enter_context(files.writing(page_path)).write(page.encode())
        else:
            with files.writes_to(page_path):
                page_path.unlink(missing_ok=True)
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
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Replayed:
    """Replay history, forecasting each day from the days before it, and test the forecasts."""
    progress = partial(watcher.progress, "Backtesting")
    return backtesting.backtest(
        *_read(config, overrides, data, outputs), threads or usable_cpus(), progress
    )


def compare(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    threads: int | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Comparison:
    """Rank `compare.models` for each factor, in and out of sample."""
    progress = partial(watcher.progress, "Comparing")
    return comparing.compare(
        *_read(config, overrides, data, outputs), threads or usable_cpus(), progress
    )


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


def _write_paths(
    fit: Fit,
    file: BinaryIO,
    output: files.PathLike,
    form: ScenarioFormat,
    threads: int | None,
    watcher: Watcher,
) -> Header:
    from volsim.simulation.writers import check_compression, least_size, write_scenarios

    check_compression(form, fit.config.simulation.compression)
    scenarios = Scenarios(fit, fit.config.simulation)
    header = scenarios.header
    files.require_room(file, output, least_size(header, form))
    for warning in header.warnings:
        watcher.warn(warning)
    if scenarios.seed_was_drawn:
        seed = header.simulation.seed
        watcher.note(f"seed {seed} was drawn; pass --seed {seed} to repeat these paths")
    with contextlib.closing(scenarios.blocks(threads or usable_cpus())) as blocks:
        write_scenarios(
            header, scenarios.dates, _watched(blocks, header, "Simulating", watcher), form, file
        )
    return header


def _report_on(
    name: str,
    file: BinaryIO,
    portfolio: files.PathLike | None,
    overrides: Overrides,
    watcher: Watcher,
    html: bool,
) -> tuple[Report, str]:
    """The report, and its page if `html` asks for one."""
    from volsim.simulation.scenario_file import ScenarioFile

    scenarios = ScenarioFile(name, file)
    header, fit = scenarios.header, scenarios.header.fit
    held = {"portfolio": read_portfolio(portfolio, list(fit.factors))} if portfolio else {}
    config = overridden(
        fit.config.model_copy(update=held), fit.book().factors, ("portfolio", "risk"), overrides
    )
    blocks = _watched(scenarios.blocks(), header, "Measuring", watcher)
    if not html:
        return build_report(header, blocks, config.risk, config.portfolio), ""
    from volsim.render.html.report import report_html

    sample = PathSample(header, config.risk)
    result = build_report(header, sample.taking_from(blocks), config.risk, config.portfolio)
    return result, report_html(result, sample)


def _watched(
    blocks: Iterable[Block], header: Header, activity: str, watcher: Watcher
) -> Iterator[Block]:
    for block in blocks:
        yield block
        watcher.progress(activity, block.first_path + block.paths, header.simulation.paths)
