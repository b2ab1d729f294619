"""`volsim.inspect`: the stylised facts of a history."""

from collections.abc import Sequence
from functools import partial

from volsim.analysis.inspection import inspection
from volsim.analysis.inspection.inspection import Inspection
from volsim.api._inputs import read_inputs
from volsim.config.loader import ConfigLike
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.core.progress import UNWATCHED, Watcher
from volsim.data.frames import Frame
from volsim.simulation.executor import usable_cpus


def inspect(
    config: ConfigLike,
    *,
    data: Frame | None = None,
    threads: int | None = None,
    overrides: Overrides = (),
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Inspection:
    """Test each series for the stylised facts of financial data, and suggest models for it.

    Args:
        config: A YAML file, or a mapping with the same keys. A data file or a table may stand in
            for it, and is then taken with the default settings.
        data: A pandas, polars or Arrow table, or a numpy array, to read in place of the file that
            the config names.
        threads: The number of threads to work on, which changes no result. The default is every
            usable core.
        overrides: Config keys to change, as `["model=garch"]` or `{"model": "garch"}`.
        outputs: The files that the caller is going to write. If one of them is an input, the call
            is refused before any work is done.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        The findings for each factor, and for the factors together.

    Example:
        >>> inspection = volsim.inspect("data/sample/us_indexes.csv")
        >>> list(inspection.factors)
        ['SP500', 'NASDAQ']
    """
    _, history = read_inputs(config, overrides, data, outputs)
    progress = partial(watcher.progress, "Inspecting")
    return inspection.inspect(history, progress, threads or usable_cpus())
