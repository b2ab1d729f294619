"""`volsim.explain`: why VaR and ES differ between two runs."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path

from volsim.analysis.explain import explain as explaining
from volsim.analysis.explain.report import Explanation
from volsim.analysis.explain.runs import FILE_NAMES, Run
from volsim.core import files
from volsim.core.progress import UNWATCHED, Watcher
from volsim.portfolio.valuation import Pricing
from volsim.simulation.executor import usable_cpus


def explain(
    old: files.PathLike,
    new: files.PathLike,
    *,
    instruments: Pricing | None = None,
    threads: int | None = None,
    outputs: Sequence[files.PathLike] = (),
    watcher: Watcher = UNWATCHED,
) -> Explanation:
    """Split the change in a portfolio's VaR and ES between two runs into its causes.

    The positions, the market, the model, the assumptions and the settings of the simulation are
    changed one after another, on common random numbers.

    Args:
        old: The folder of the earlier `run`. Only its `fit.json` and `report.json` are read.
        new: The folder of the later one.
        instruments: The pricing functions of your own that the runs were given.
        threads: The number of threads to work on. The default is every usable core.
        outputs: The files that the caller is going to write. If one of them is an input, the call
            is refused before any work is done.
        watcher: An object whose callbacks receive warnings, notes and progress.

    Returns:
        An entry in `changes` for each figure that both runs report, whose `parts` add up to its change.

    Example:
        >>> config, small = "configs/us_indexes.yaml", {"simulation.paths": 2000}
        >>> _ = volsim.run(config, "old", html=False, overrides=small)
        >>> larger = {**small, "portfolio.positions.SP500": 2e6}
        >>> _ = volsim.run(config, "new", html=False, overrides=larger, reuse="old/fit.json")
        >>> parts = volsim.explain("old", "new").changes[0].parts
        >>> [cause for cause, change in parts.items() if change]
        ['positions']
    """
    inputs = [Path(folder, name) for folder in (old, new) for name in FILE_NAMES]
    files.refuse_overwriting(outputs, inputs)
    progress = partial(watcher.progress, "Explaining")
    return explaining.explain(
        Run.read(old), Run.read(new), threads or usable_cpus(), progress, instruments
    )
