"""`volsim.report`: from scenarios to risk figures."""

import contextlib
from pathlib import Path

from volsim.analysis.risk.report import Report
from volsim.analysis.risk.source import ScenarioSource
from volsim.config.loader import with_positions_from
from volsim.config.overrides import Overrides, overridden
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import UNWATCHED, Watcher
from volsim.portfolio.valuation import Pricing
from volsim.simulation import cluster

_OPEN_SECTIONS = ("portfolio", "risk", "criteria", "views")


def report(
    scenarios: files.PathLike,
    *,
    portfolio: files.PathLike | None = None,
    instruments: Pricing | None = None,
    pnl: files.PathLike | None = None,
    weights: files.PathLike | None = None,
    html: files.PathLike | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    watcher: Watcher = UNWATCHED,
) -> Report:
    """Measure the VaR and ES of a scenario set, and how closely its paths resemble history.

    Args:
        scenarios: A Parquet or Arrow file that `simulate` wrote, a dataset's folder, or "-" for
            standard input.
        portfolio: A file of positions to value in place of those in the fit's config.
        instruments: Pricing functions of your own, by the `type` of the positions that each values.
        pnl: A CSV or Parquet file to write each path's P&L to, at each horizon and for each group.
        weights: A CSV or Parquet file to write each path's probability to, after any views.
        html: A file to write the report to as a page with charts.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        overrides: Keys of the `portfolio`, `risk`, `criteria` and `views` sections to change, as
            `["risk.levels=0.99"]` or as a mapping.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        The report. A breached limit, a failed criterion or a failed plausibility check raises nothing,
        so look at `limits`, `failed_criteria` and `failed_checks`.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv")
        >>> _ = volsim.simulate(fit, "paths.parquet", paths=2000, horizon=10, seed=1)
        >>> report = volsim.report("paths.parquet", overrides={"risk.levels": 0.99})
        >>> [(figure.horizon, figure.level) for figure in report.factors["SP500"].risk]
        [(1, 0.99), (10, 0.99)]
    """
    files.refuse_overwriting(
        [path for path in (html, pnl, weights) if path], [scenarios, portfolio or scenarios]
    )
    if weights and files.resolved(weights) in [
        files.resolved(path) for path in (html, pnl) if path
    ]:
        raise InputError(
            f"{weights} is named for two outputs; give the weights a file of their own"
        )
    with contextlib.ExitStack() as stack:
        if not files.is_stream(scenarios) and Path(scenarios).is_dir():
            source = ScenarioSource.of_dataset(scenarios)
        elif scheduler:
            raise InputError(
                "a cluster measures a folder of parts; name one, or drop the scheduler"
            )
        else:
            file = stack.enter_context(files.reading_seekable(scenarios))
            source = ScenarioSource.of_file(files.input_name(scenarios), file)
        fit = source.header.fit
        config = fit.config
        if portfolio:
            config = with_positions_from(config, portfolio)
        config = overridden(config, fit.risk_factors, fit.clock, _OPEN_SECTIONS, overrides)
        workers = stack.enter_context(cluster.workers(scheduler, threads, watcher.note))
        result, sample = source.measure(
            config, bool(html), workers, watcher, instruments, pnl, weights
        )
    if html and sample:
        from volsim.render.html import to_page
        from volsim.render.report.document import report_document

        with files.writing(html) as file:
            file.write(to_page(report_document(result, sample)).encode())
    return result
