"""Where a report's paths come from: a file, a dataset, or the simulator itself."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from volsim.analysis.plausibility.expectations import Expectations
from volsim.analysis.risk.accumulator import ReportAccumulator, accumulate
from volsim.analysis.risk.criteria import require_supported
from volsim.analysis.risk.losses import supported_horizons
from volsim.analysis.risk.memory import require_memory
from volsim.analysis.risk.report import Report, report_of
from volsim.analysis.risk.sample import PathSample
from volsim.calibration.fit import Fit
from volsim.config.criteria import bounds_of
from volsim.config.settings import Config
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import Watcher
from volsim.simulation import dataset
from volsim.simulation.executor import Cluster, Workers
from volsim.simulation.output import announce
from volsim.simulation.paths import Block
from volsim.simulation.scenario_file import ScenarioFile
from volsim.simulation.scenarios import ScenarioHeader, Scenarios


@dataclass(frozen=True)
class ScenarioSource:
    """A scenario set in pieces. A worker turns a piece into blocks of paths with `blocks_of`."""

    header: ScenarioHeader
    pieces: Iterable[Any]
    blocks_of: Callable[[Any], Iterable[Block]]

    @classmethod
    def of_file(cls, name: str, file: BinaryIO) -> "ScenarioSource":
        """Read the paths from one file. `name` is what messages call it."""
        scenarios = ScenarioFile(name, file)
        if (part := scenarios.header.part) and part.count > 1:
            raise InputError(f"{name} is only part {part.number} of {part.count}; name its folder")
        return cls(scenarios.header, scenarios.unchecked_blocks(), lambda checked: [checked()])

    @classmethod
    def of_dataset(cls, folder: files.PathLike) -> "ScenarioSource":
        """Read the paths from the parts in a folder."""
        stored = dataset.Dataset(files.resolved(folder))
        header, parts = stored.header()
        return cls(header, parts, partial(stored.blocks, header.fit))

    @classmethod
    def of_fit(cls, fit: Fit, workers: Workers, watcher: Watcher) -> "ScenarioSource":
        """Take the values that a file would hold straight from the simulator."""
        scenarios = Scenarios(fit, fit.config.simulation)
        announce(scenarios, watcher)
        pieces = scenarios.spans()
        if isinstance(workers, Cluster):
            parts = dataset.all_parts(dataset.usual_count(scenarios.header))
            pieces = (part.paths(fit.config.simulation.paths) for part in parts)
        return cls(scenarios.header, pieces, partial(_as_written, scenarios))

    def measure(
        self, config: Config, charts: bool, workers: Workers, watcher: Watcher
    ) -> tuple[Report, PathSample | None]:
        """Return the report and, if `charts` is set, the sample of paths that its charts draw."""
        header, factors = self.header, self.header.fit.risk_factors
        require_supported(config.criteria, factors, header.simulation, header.steps_with_levels)
        require_memory(header.simulation, factors, config)

        def progress(done: int) -> None:
            watcher.progress("Measuring", done, header.simulation.paths)

        expected = Expectations.of(header, supported_horizons(header, config.risk))
        bounds = bounds_of(config.criteria, factors)
        empty = partial(
            ReportAccumulator, header, config.risk, config.portfolio, charts, expected, bounds
        )
        totals = accumulate(empty, self.blocks_of, self.pieces, workers, progress)
        return report_of(header, totals, config.risk, config.portfolio), totals.sample


def _as_written(scenarios: Scenarios, paths: range) -> Iterator[Block]:
    """Simulate some paths, and round them as writing and reading a file would."""
    settings, factors = scenarios.header.simulation, len(scenarios.header.columns)
    for block in map(scenarios.block, scenarios.spans(paths)):
        values = block.values[:factors]
        if settings.precision != "float64":
            values = values.astype(settings.precision).astype(np.float64)
        yield scenarios.header.at_observations(replace(block, values=values))
