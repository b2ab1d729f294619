"""`volsim.simulate`: from a fit to a scenario file or a dataset."""

from pathlib import Path
from typing import TYPE_CHECKING

from volsim.api._arguments import as_fit, ready_to_simulate, tilt_of
from volsim.calibration.fit import Fit
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import UNWATCHED, Watcher
from volsim.simulation import cluster
from volsim.simulation.executor import usable_cpus
from volsim.simulation.output import ScenarioFormat, write_dataset, write_file
from volsim.simulation.scenarios import ScenarioHeader

if TYPE_CHECKING:
    from volsim.portfolio.valuation import Pricing

_FORMATS_BY_SUFFIX: dict[str, ScenarioFormat] = {
    ".arrow": "arrow",
    ".feather": "arrow",
    ".csv": "csv",
}


def simulate(
    fit: Fit | files.PathLike,
    output: files.PathLike,
    *,
    paths: int | None = None,
    horizon: int | str | None = None,
    seed: int | None = None,
    form: ScenarioFormat | None = None,
    shard: str | None = None,
    resume: bool = False,
    threads: int | None = None,
    scheduler: str | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    instruments: "Pricing | None" = None,
    watcher: Watcher = UNWATCHED,
) -> ScenarioHeader:
    """Simulate paths from a fit, and stream them to a file.

    Args:
        fit: A `Fit`, or the path of a fit file.
        output: The file to write, or "-" for standard output. With `shard`, `resume` or `scheduler`
            it is a folder, which receives a dataset of Parquet parts.
        paths: The number of paths. The default is the config's `simulation.paths`.
        horizon: The number of steps in a path, or a duration such as "10d" or "30y". The default is
            the config's `simulation.horizon`.
        seed: The seed of the random numbers. The default is the config's, or else a new one.
        form: "parquet", "arrow" or "csv". The default is Parquet, unless the output's name ends in
            .arrow, .feather or .csv.
        shard: The one part of a dataset to write, such as "3/16" for the third of sixteen.
        resume: Whether to write only the parts that the dataset still lacks.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        overrides: Keys of the `simulation`, `assumptions`, `stress`, `portfolio`, `risk`,
            `criteria` and `views` sections to change, as `["simulation.output=changes"]` or as a
            mapping.
        allow_unconverged: Whether to go on with a fit that did not converge.
        instruments: Your own pricing functions, as `report` takes them. Only importance sampling
            uses them, to aim at the portfolio's losses.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        What the file records about itself, including the seed and any warnings.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv")
        >>> header = volsim.simulate(fit, "paths.parquet", paths=1000, horizon=10, seed=1)
        >>> header.value_columns
        ['SP500', 'NASDAQ']
    """
    if not isinstance(fit, Fit):
        files.refuse_overwriting([output], [fit])
    fit = ready_to_simulate(
        as_fit(fit), allow_unconverged, overrides, paths=paths, horizon=horizon, seed=seed
    )
    form = form or _FORMATS_BY_SUFFIX.get(Path(output).suffix.lower(), "parquet")
    tilt = tilt_of(fit, instruments)
    if not (shard or resume or scheduler):
        with files.writing(output) as file:
            return write_file(fit, file, output, form, threads or usable_cpus(), watcher, tilt)
    if form != "parquet":
        raise InputError(f"a dataset's parts are Parquet, not {form}; name a folder, and no format")
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return write_dataset(fit, output, shard, resume, workers, watcher, tilt)
