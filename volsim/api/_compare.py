"""`volsim.compare`: a ranking of models."""

from collections.abc import Sequence
from functools import partial

from volsim.analysis.comparison import comparison
from volsim.analysis.comparison.comparison import Comparison
from volsim.api._inputs import read_inputs
from volsim.config.loader import ConfigLike
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.progress import UNWATCHED, Watcher
from volsim.data.frames import Frame
from volsim.simulation import cluster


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
    """Rank the models in the config's `compare` section, in sample and out of sample.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        threads: The number of threads to work on. The default is every usable core.
        scheduler: The address of a Dask scheduler to work on, or "local" to start one.
        overrides: Config keys to change, as `["model=garch"]` or `{"model": "garch"}`.
        outputs: The files that the caller is going to write. If one of them is an input, the call
            is refused before any work is done.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        A ranking for each factor, and one of the multivariate models if any are listed.

    Example:
        >>> settings = {"compare.models": ["gbm", "gjr"], "compare.horizons": 1}
        >>> comparison = volsim.compare("data/sample/us_indexes.csv", overrides=settings)
        >>> comparison.factors["SP500"].models[0].model
        'gjr(skew_t)'
    """
    progress = partial(watcher.progress, "Comparing")
    settings, history = read_inputs(config, overrides, data, outputs)
    with cluster.workers(scheduler, threads, watcher.note) as workers:
        return comparison.compare(settings, history, workers, progress)
