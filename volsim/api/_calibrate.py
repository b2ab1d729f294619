"""`volsim.calibrate`: from a config and its data to a fit."""

import io
from collections.abc import Sequence
from functools import partial

from volsim.api._arguments import as_fit
from volsim.calibration.calibrate import fit_history, reuse_parameters
from volsim.calibration.fit import Fit
from volsim.config.compatibility import incompatibilities
from volsim.config.loader import ConfigLike, load_job
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import UNWATCHED, Watcher
from volsim.core.records import to_json
from volsim.data.frames import Frame
from volsim.portfolio.today import today_of_history
from volsim.portfolio.valuation import Valuation
from volsim.simulation import cluster
from volsim.simulation.executor import in_order


def calibrate(
    config: ConfigLike,
    output: files.PathLike | None = None,
    *,
    data: Frame | None = None,
    overrides: Overrides = (),
    reuse: Fit | files.PathLike | None = None,
    residuals: files.PathLike | None = None,
    outputs: Sequence[files.PathLike] = (),
    threads: int | None = None,
    scheduler: str | None = None,
    watcher: Watcher = UNWATCHED,
) -> Fit:
    """Fit the models of a config to its data.

    If the config asks for a simulation that its models do not support, or holds a position that
    cannot be valued, the fit is still made, and the watcher gets a warning.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        output: A file to write the fit to as JSON, or "-" for standard output.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        overrides: Config keys to change, as `["model=garch"]` or `{"model": "garch"}`.
        reuse: An earlier fit, or its path. Its parameters are kept, and only the state is brought
            up to date with the data.
        residuals: A file to write the table of `volsim.residuals` to.
        outputs: Further files that the caller is going to write. If one of them is an input, the
            call is refused before any work is done.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        The fit. One that did not converge is returned and written like any other, so check
        `converged`.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv", overrides={"model": "garch"})
        >>> fit.factors["SP500"].label
        'garch(skew_t)'
    """
    job = load_job(config, overrides, data)
    if residuals and not job.config.data:
        raise InputError("residuals need a history, and the config has no `data`; drop --residuals")
    reused_files = [] if reuse is None or isinstance(reuse, Fit) else [reuse]
    written = [path for path in (output, residuals, *outputs) if path]
    files.refuse_overwriting(written, [*job.inputs(), *reused_files])
    earlier, history = as_fit(reuse) if reuse else None, job.read()
    settings = job.config_for(history)
    with (
        files.writing(output) if output else io.BytesIO() as file,
        cluster.workers(scheduler, threads, watcher.note) as workers,
    ):
        for reason in incompatibilities(settings, job.factors(history)):
            watcher.warn(f"this fit cannot be simulated as its config stands: {reason}")
        if settings.portfolio:
            try:
                Valuation(settings, today_of_history(history, settings))
            except InputError as error:
                watcher.warn(f"this fit's portfolio cannot be valued as it stands: {error}")
        if earlier:
            fit = reuse_parameters(earlier, settings, history)
        else:
            fit = fit_history(settings, history, partial(in_order, threads=workers))
        file.write(to_json(fit).encode())
    if residuals:
        from volsim.api._residuals import write_table
        from volsim.calibration.residuals import residual_table

        write_table(residual_table(fit, history), residuals)
    return fit
