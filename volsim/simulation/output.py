"""Running a simulation into one file, or into the parts of a dataset."""

import contextlib
from collections.abc import Iterable, Iterator
from typing import BinaryIO, Literal

from volsim.calibration.fit import Fit
from volsim.core import files
from volsim.core.errors import InputError, StorageError
from volsim.core.progress import Watcher
from volsim.simulation.executor import Workers
from volsim.simulation.paths import Block
from volsim.simulation.scenarios import ScenarioHeader, Scenarios
from volsim.simulation.tilt import Tilt

ScenarioFormat = Literal["parquet", "arrow", "csv"]


def announce(scenarios: Scenarios, watcher: Watcher) -> None:
    """Pass on a simulation's warnings, and its seed if that was drawn."""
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
    tilt: Tilt | None = None,
    keep_cached: bool = False,
) -> ScenarioHeader:
    """Simulate a fit's paths into an open file, and return its header. `output` names the file."""
    from volsim.simulation.writers import check_compression, least_size, write_scenarios

    check_compression(form, fit.config.simulation.compression)
    scenarios = Scenarios(fit, fit.config.simulation, tilt)
    header = scenarios.file_header
    files.require_room(file, output, least_size(header, form))
    announce(scenarios, watcher)

    def watched(blocks: Iterable[Block]) -> Iterator[Block]:
        for block in blocks:
            yield block
            watcher.progress("Simulating", block.first_path + block.paths, header.simulation.paths)

    with contextlib.closing(scenarios.blocks(threads)) as blocks:
        write_scenarios(header, scenarios.dates, watched(blocks), form, file, keep_cached)
    return header


def write_dataset(
    fit: Fit,
    folder: files.PathLike,
    shard: str | None,
    resume: bool,
    workers: Workers,
    watcher: Watcher,
    tilt: Tilt | None = None,
) -> ScenarioHeader:
    """Write one shard of a dataset, or else every part, and return the header.

    With `resume`, only the parts that are missing are written.
    """
    from volsim.simulation import dataset
    from volsim.simulation.writers import least_size

    if files.is_stream(folder):
        raise InputError("a dataset's parts go into a folder; name one with -o")
    part, settings = dataset.shard_of(shard) if shard else None, fit.config.simulation
    if part and settings.seed is None:
        raise InputError("every shard needs the same seed; pass --seed")
    if part and part.count > settings.paths:
        raise InputError(f"{settings.paths:,} paths cannot fill {part.count:,} shards; use fewer")
    files.check_folder(folder)
    target = dataset.Dataset(files.resolved(folder))
    earlier = target.any_run()
    if earlier and resume and settings.seed is None:
        settings = settings.model_copy(update={"seed": earlier[1]["seed"]})
        fit = fit.model_copy(
            update={"config": fit.config.model_copy(update={"simulation": settings})}
        )
    scenarios = Scenarios(fit, settings, tilt)
    header, free = scenarios.file_header, files.free_bytes(target.folder)
    whole_size = least_size(header, "parquet")
    if not (earlier or part):  # checked here too, since a hopeless set has a million parts to list
        files.check_room(folder, whole_size, free)
    run = dataset.run_of(header)
    count = part.count if part else earlier[0] if earlier else dataset.usual_count(header)
    missing = target.missing(count, run, only=part)
    new_paths = sum(len(each_part.paths(settings.paths)) for each_part in missing)
    files.check_room(folder, least_size(header, "parquet", new_paths), free)
    if part and not earlier and whole_size > free:  # the other shards may go to other disks
        watcher.warn(
            f"all {count:,} parts need {files.size_text(whole_size)}, but the disk of {folder} has "
            f"{files.size_text(free)} free"
        )
    files.make_folder(folder)
    wanted = missing if resume else [part] if part else dataset.all_parts(count)
    announce(scenarios, watcher)
    if resume:
        watcher.note(f"{len(wanted)} of {1 if part else count} parts are left to write")
    done, total = 0, sum(len(each_part.paths(settings.paths)) for each_part in wanted)
    for paths in target.write(scenarios, wanted, workers):
        watcher.progress("Simulating", done := done + paths, total)
    if target.missing(count, run, only=part):
        raise StorageError(
            f"the workers' parts are not in {folder}; choose a folder that all share"
        )
    return header.model_copy(update={"part": part})
