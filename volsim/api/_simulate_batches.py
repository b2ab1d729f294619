"""`volsim.simulate_batches`: from a fit to Arrow record batches in memory."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pyarrow

from volsim.api._arguments import as_fit, ready_to_simulate, tilt_of
from volsim.calibration.fit import Fit
from volsim.config.overrides import Overrides
from volsim.core import files
from volsim.simulation.executor import usable_cpus
from volsim.simulation.scenarios import Scenarios
from volsim.simulation.writers import batches

if TYPE_CHECKING:
    from volsim.portfolio.valuation import Pricing


def simulate_batches(
    fit: Fit | files.PathLike,
    *,
    paths: int | None = None,
    horizon: int | str | None = None,
    seed: int | None = None,
    threads: int | None = None,
    overrides: Overrides = (),
    allow_unconverged: bool = False,
    instruments: "Pricing | None" = None,
) -> Iterator[pyarrow.RecordBatch]:
    """Simulate paths from a fit, and yield the rows that `simulate` would write.

    Args:
        fit: A `Fit`, or the path of a fit file.
        paths: The number of paths. The default is the config's `simulation.paths`.
        horizon: The number of steps in a path, or a duration such as "10d" or "30y". The default is
            the config's `simulation.horizon`.
        seed: The seed of the random numbers. The default is the config's, or else a new one.
        threads: The number of threads to work on. The default is every usable core.
        overrides: Keys of the `simulation`, `stress`, `portfolio` and `risk` sections to change, as
            `["simulation.output=changes"]` or as a mapping.
        allow_unconverged: Whether to go on with a fit that did not converge.
        instruments: Your own pricing functions, as `report` takes them. Only importance sampling
            uses them, to aim at the portfolio's losses.

    Returns:
        An iterator of record batches in the order of their paths. Each batch holds whole paths, and
        its schema's metadata holds the seed and any warnings.

    Example:
        >>> fit = volsim.calibrate("data/sample/us_indexes.csv")
        >>> batches = volsim.simulate_batches(fit, paths=100, horizon=10, seed=1)
        >>> sum(batch.num_rows for batch in batches)
        1000
    """
    fit = ready_to_simulate(
        as_fit(fit), allow_unconverged, overrides, paths=paths, horizon=horizon, seed=seed
    )
    scenarios = Scenarios(fit, fit.config.simulation, tilt_of(fit, instruments))
    return batches(scenarios, threads or usable_cpus())
