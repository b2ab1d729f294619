"""Where a report's paths come from: a file, a dataset, or the simulator itself."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, BinaryIO

import numpy as np

from volsim.analysis.risk.accumulator import ReportAccumulator, accumulate
from volsim.analysis.risk.criteria import require_supported
from volsim.analysis.risk.memory import require_memory
from volsim.analysis.risk.plan import ReportPlan
from volsim.analysis.risk.pnl_file import pnl_writer
from volsim.analysis.risk.portfolio_plan import PortfolioPlan
from volsim.analysis.risk.report import Report, report_of
from volsim.analysis.risk.sample import PathSample
from volsim.analysis.views.first_pass import FirstPass, reweighted
from volsim.analysis.views.gather import require_viewable
from volsim.analysis.views.probability_file import write_probabilities
from volsim.calibration.fit import Fit
from volsim.config.criteria import bounds_of
from volsim.config.settings import Config
from volsim.core import files
from volsim.core.errors import InputError
from volsim.core.progress import Watcher
from volsim.portfolio.today import today_of_fit
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation import dataset
from volsim.simulation.executor import Cluster, Workers
from volsim.simulation.output import announce
from volsim.simulation.paths import Block
from volsim.simulation.scenario_file import ScenarioFile
from volsim.simulation.scenarios import ScenarioHeader, Scenarios
from volsim.simulation.tilt import Tilt


@dataclass(frozen=True)
class ScenarioSource:
    """A scenario set in pieces. A worker turns a piece into blocks of paths with `blocks_of`."""

    header: ScenarioHeader
    pieces: Iterable[Any]
    """They can be gone through more than once, as views require."""
    blocks_of: Callable[[Any], Iterable[Block]]

    @classmethod
    def of_file(cls, name: str, file: BinaryIO) -> "ScenarioSource":
        """Read the paths from one file. `name` is what messages call it."""
        scenarios = ScenarioFile(name, file)
        if (part := scenarios.header.part) and part.count > 1:
            raise InputError(f"{name} is only part {part.number} of {part.count}; name its folder")
        return cls(
            scenarios.header, _Repeatable(scenarios.unchecked_blocks), lambda checked: [checked()]
        )

    @classmethod
    def of_dataset(cls, folder: files.PathLike) -> "ScenarioSource":
        """Read the paths from the parts in a folder."""
        stored = dataset.Dataset(files.resolved(folder))
        header, parts = stored.header()
        return cls(header, parts, partial(stored.blocks, header.fit))

    @classmethod
    def of_fit(
        cls, fit: Fit, workers: Workers, watcher: Watcher, tilt: Tilt | None = None
    ) -> "ScenarioSource":
        """Take the values that a file would hold straight from the simulator."""
        scenarios = Scenarios(fit, fit.config.simulation, tilt)
        announce(scenarios, watcher)
        pieces: Iterable[range] = _Repeatable(scenarios.spans)
        if isinstance(workers, Cluster):
            parts = dataset.all_parts(dataset.usual_count(scenarios.header))
            pieces = [part.paths(fit.config.simulation.paths) for part in parts]
        return cls(scenarios.header, pieces, partial(_as_written, scenarios))

    def measure(
        self,
        config: Config,
        charts: bool,
        workers: Workers,
        watcher: Watcher,
        instruments: Pricing | None = None,
        pnl: files.PathLike | None = None,
        weights: files.PathLike | None = None,
    ) -> tuple[Report, PathSample | None]:
        """Return the report and, if `charts` is set, the sample of paths that its charts draw.

        `instruments` holds a user's own pricing functions. `pnl` is a file for each path's P&L, and
        `weights` one for its probability. Views take two passes: the first finds the probabilities
        and the risk before, and the second measures the paths under those probabilities.
        """
        header, factors = self.header, self.header.fit.risk_factors
        require_supported(config.criteria, factors, header.simulation, header.steps_with_levels)
        require_viewable(config.views, header.simulation, header.steps_with_levels)
        require_memory(header.simulation, factors, config)
        portfolio = None
        if config.portfolio:
            valuation = Valuation(config, today_of_fit(header.fit, config), instruments)
            portfolio = PortfolioPlan.of(valuation, header, config.risk, writes_pnl=bool(pnl))
        elif pnl:
            raise InputError(
                "there is no portfolio whose P&L could be written; name one with --portfolio"
            )
        plan = ReportPlan(header, config.risk, portfolio, bounds_of(config.criteria, factors))
        blocks_of, weighing = self.blocks_of, None
        if config.views or weights:
            weighing = FirstPass(plan, config.views, blocks_of).run(self.pieces, workers, watcher)
            if (posterior := weighing.posterior_weights) is not None:
                blocks_of = partial(reweighted, blocks_of, posterior)
                plan = plan.for_weights_up_to(posterior.max())
        with (
            pnl_writer(pnl, portfolio)
            if pnl and portfolio
            else contextlib.nullcontext() as write_pnl
        ):

            def merged(totals: ReportAccumulator) -> None:
                watcher.progress("Measuring", totals.paths, header.simulation.paths)
                while write_pnl and totals.portfolio and totals.portfolio.unwritten:
                    write_pnl(*totals.portfolio.unwritten.pop(0))

            totals = accumulate(
                partial(ReportAccumulator, plan, charts), blocks_of, self.pieces, workers, merged
            )
            report = report_of(totals)
            if weights and weighing:
                write_probabilities(weights, weighing.probabilities)
        if weighing:
            viewed = {view.horizon: header.in_words(view.horizon) for view in config.views}
            report.horizon_names.update(viewed)
            report = weighing.reported(report)
        return report, totals.sample


@dataclass(frozen=True)
class _Repeatable:
    """An iterable that starts a new iterator each time."""

    start: Callable[[], Iterator[Any]]

    def __iter__(self) -> Iterator[Any]:
        return self.start()


def _as_written(scenarios: Scenarios, paths: range) -> Iterator[Block]:
    """Simulate some paths, and round them as writing and reading a file would."""
    settings, factors = scenarios.header.simulation, len(scenarios.header.columns)
    for block in map(scenarios.block, scenarios.spans(paths)):
        values = block.values[:factors]
        if settings.precision != "float64":
            values = values.astype(settings.precision).astype(np.float64)
        yield scenarios.header.at_observations(replace(block, values=values))
