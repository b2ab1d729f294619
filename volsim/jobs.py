"""Moving paths between the simulator, files and the report, for the API."""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Literal

import numpy as np

from volsim import files
from volsim.analysis.report import Report, report_of
from volsim.analysis.tally import Tally, gathered
from volsim.calibration.fit import Fit
from volsim.config.settings import Config
from volsim.errors import InputError, StorageError
from volsim.simulation.executor import Cluster, Workers
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import Header, Scenarios
from volsim.watcher import Watcher

ScenarioFormat = Literal["parquet", "arrow", "csv"]


def _announce(scenarios: Scenarios, watcher: Watcher) -> None:
    for warning in scenarios.header.warnings:
        watcher.warn(warning)
    if scenarios.seed_was_drawn:
        seed = scenarios.header.simulation.seed
        watcher.note(f"seed {seed} was drawn; pass --seed {seed} to repeat these paths")


def write_file(
    fit: Fit,
    file: BinaryIO,
    output: files.PathLike,
    form: ScenarioFormat,
    threads: int,
    watcher: Watcher,
) -> Header:
    from volsim.simulation.writers import check_compression, least_size, write_scenarios

    check_compression(form, fit.config.simulation.compression)
    scenarios = Scenarios(fit, fit.config.simulation)
    header = scenarios.header
    files.require_room(file, output, least_size(header, form))
    _announce(scenarios, watcher)

    def watched(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            yield block
            watcher.progress("Simulating", block.first_path + block.paths, header.simulation.paths)

    with contextlib.closing(scenarios.blocks(threads)) as blocks:
        write_scenarios(header, scenarios.dates, watched(blocks), form, file)
    return header


def write_dataset(
    fit: Fit,
    folder: files.PathLike,
    shard: str | None,
    resume: bool,
    workers: Workers,
    watcher: Watcher,
) -> Header:
    """One shard, or else every part."""
    from volsim.simulation import dataset

    if files.is_stream(folder):
        raise InputError("a dataset's parts go into a folder; name one with -o")
    part, settings = dataset.shard_of(shard) if shard else None, fit.config.simulation
    if part and settings.seed is None:
        raise InputError("every shard needs the same seed; pass --seed")
    if part and part.count > settings.paths:
        raise InputError(f"{settings.paths:,} paths cannot fill {part.count:,} shards; use fewer")
    files.make_folder(folder)
    target = dataset.Dataset(Path(folder).resolve())
    earlier = target.any_run()
    if earlier and resume and settings.seed is None:
        settings = settings.model_copy(update={"seed": earlier[1]["seed"]})
        fit = fit.model_copy(
            update={"config": fit.config.model_copy(update={"simulation": settings})}
        )
    scenarios = Scenarios(fit, settings)
    run = dataset.run_of(scenarios.header)
    count = part.count if part else earlier[0] if earlier else dataset.usual_count(scenarios.header)
    missing = target.missing(count, run, only=part)
    wanted = missing if resume else [part] if part else dataset.all_parts(count)
    _announce(scenarios, watcher)
    if resume:
        watcher.note(f"{len(wanted)} of {1 if part else count} parts are left to write")
    done, total = 0, sum(len(own.paths(settings.paths)) for own in wanted)
    for paths in target.write(scenarios, wanted, workers):
        watcher.progress("Simulating", done := done + paths, total)
    if target.missing(count, run, only=part):
        raise StorageError(
            f"the workers' parts are not in {folder}; choose a folder that all share"
        )
    return scenarios.header.model_copy(update={"part": part})


@dataclass(frozen=True)
class Source:
    """Paths in pieces, which workers turn into blocks."""

    header: Header
    pieces: Iterable[Any]
    blocks_of: Callable[[Any], Iterable[Block]]

    @classmethod
    def of_file(cls, name: str, file: BinaryIO) -> "Source":
        from volsim.simulation.scenario_file import ScenarioFile

        scenarios = ScenarioFile(name, file)
        if (part := scenarios.header.part) and part.count > 1:
            raise InputError(f"{name} is only part {part.number} of {part.count}; name its folder")
        return cls(scenarios.header, scenarios.unchecked_blocks(), lambda checked: [checked()])

    @classmethod
    def of_dataset(cls, folder: files.PathLike) -> "Source":
        from volsim.simulation.dataset import Dataset

        dataset = Dataset(Path(folder).resolve())
        return cls(*dataset.header(), dataset.blocks)

    @classmethod
    def of_fit(cls, fit: Fit, workers: Workers, watcher: Watcher) -> "Source":
        """The values that a file would hold, straight from the simulator."""
        from volsim.simulation import dataset

        scenarios = Scenarios(fit, fit.config.simulation)
        _announce(scenarios, watcher)
        pieces = scenarios.spans()
        if isinstance(workers, Cluster):
            parts = dataset.all_parts(dataset.usual_count(scenarios.header))
            pieces = (part.paths(fit.config.simulation.paths) for part in parts)
        return cls(scenarios.header, pieces, partial(_as_written, scenarios))

    def measured(
        self, config: Config, html: bool, workers: Workers, watcher: Watcher
    ) -> tuple[Report, str]:
        """The report, and its page if `html` asks for one."""
        header, asked = self.header, (config.risk, config.portfolio)

        def progress(done: int) -> None:
            watcher.progress("Measuring", done, header.simulation.paths)

        empty = partial(Tally, header, *asked, html)
        tally = gathered(empty, self.blocks_of, self.pieces, workers, progress)
        report = report_of(header, tally, *asked)
        if tally.sample is None:
            return report, ""
        from volsim.render.html.report import report_html

        return report, report_html(report, tally.sample)


def _as_written(scenarios: Scenarios, paths: range) -> Iterator[Block]:
    settings, factors = scenarios.header.simulation, len(scenarios.header.columns)
    for block in map(scenarios.block, scenarios.spans(paths)):
        values = block.values[:factors]
        if settings.precision != "float64":
            values = values.astype(settings.precision).astype(np.float64)
        yield replace(block, values=values).at_observations(settings)
