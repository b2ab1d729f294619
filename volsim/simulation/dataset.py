"""A scenario set as a folder of Parquet files, each written on its own."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from volsim.calibration.fit import Fit
from volsim.core import files
from volsim.core.errors import InputError, StorageError, listing
from volsim.simulation.executor import Cluster, Workers, in_order
from volsim.simulation.metadata import METADATA_KEY, stored_header
from volsim.simulation.paths import Block
from volsim.simulation.scenario_file import ScenarioFile
from volsim.simulation.scenarios import Part, ScenarioHeader, Scenarios
from volsim.simulation.writers import least_size, write_scenarios

MOST_PARTS = 999_999
_NAME = re.compile(r"part-(\d{6})-of-(\d{6})\.parquet")
# Enough parts to keep a small cluster busy, of 32 to 512 MB each.
_USUAL_PARTS, _FEWEST_VALUES, _MOST_VALUES = 64, 2**22, 2**26


def shard_of(text: str) -> Part:
    """Parse a shard such as "3/16". Job arrays count from 0 or from 1, so shard 0 is shard N."""
    match = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())
    if not match or not int(match[2]) or int(match[1]) > int(match[2]):
        raise InputError(f"--shard {text}: give I/N with I from 1 to N, such as 3/16")
    return Part(number=int(match[1]) or int(match[2]), count=int(match[2]))


def usual_count(header: ScenarioHeader) -> int:
    """Return the number of parts to divide a scenario set into when the user names none."""
    settings = header.simulation
    values = settings.paths * settings.rows_a_path * len(header.value_columns)
    count = max(min(_USUAL_PARTS, values // _FEWEST_VALUES), math.ceil(values / _MOST_VALUES))
    return min(count, settings.paths, MOST_PARTS)


def all_parts(count: int) -> list[Part]:
    return [Part(number=number, count=count) for number in range(1, count + 1)]


@dataclass(frozen=True)
class Dataset:
    """A folder of Parquet parts."""

    folder: Path

    def path(self, part: Part) -> Path:
        return self.folder / f"part-{part.number:06}-of-{part.count:06}.parquet"

    def _named(self) -> Iterator[Part]:
        """Yield the parts that the folder's file names stand for.

        Like Arrow and Spark, it passes over names that start with a dot or an underscore, such as
        the `._` files that macOS leaves on a shared disk.
        """
        for path in sorted(self.folder.glob("[!._]*.parquet")):
            if not (match := _NAME.fullmatch(path.name)) or not 0 < int(match[1]) <= int(match[2]):
                raise InputError(
                    f"{path} is no part of a dataset; name that file, or another folder"
                )
            yield Part(number=int(match[1]), count=int(match[2]))

    def any_run(self) -> tuple[int, dict[str, Any]] | None:
        """Return the number of parts and the run that the first whole part records, if there is one."""
        runs = ((part.count, _run_in(self.path(part), part)) for part in self._named())
        return next(((count, run) for count, run in runs if run), None)

    def missing(self, count: int, run: dict[str, Any], only: Part | None = None) -> list[Part]:
        """Return the parts that are absent or damaged. Raises InputError if another run's are there.

        A single shard has many siblings at work, so with `only` just that part and the first are
        read.
        """
        whole = set()
        for index, part in enumerate(self._named()):
            recorded = _run_in(self.path(part), part) if only in (None, part) or not index else None
            differences = ["number of parts"] if part.count != count else []
            differences += [key for key, value in (recorded or {}).items() if value != run.get(key)]
            if differences:
                raise InputError(
                    f"{self.path(part)} is of another run, and differs in {listing(differences)}; "
                    "keep one run to a folder"
                )
            if recorded:
                whole.add(part.number)
        return [part for part in ([only] if only else all_parts(count)) if part.number not in whole]

    def header(self) -> tuple[ScenarioHeader, list[Part]]:
        """Return the header of the whole dataset, and its parts. All of them must be there."""
        if (known := self.any_run()) is None:
            raise InputError(
                f"{self.folder} holds no whole part of a dataset; name a scenario file"
            )
        if missing := self.missing(*known):
            raise InputError(
                f"{self.folder} lacks {len(missing)} of its {known[0]} parts, or they are damaged: "
                f"{listing((f'{part.number}/{part.count}' for part in missing), most=20)}; run "
                "`volsim simulate` again with --resume"
            )
        parts = all_parts(known[0])
        with files.reading(path := self.path(parts[0])) as file:
            return ScenarioFile(str(path), file).header.model_copy(update={"part": None}), parts

    def blocks(self, fit: Fit, part: Part) -> Iterator[Block]:
        """Read one part's paths, given the fit in the dataset's header."""
        with files.reading(path := self.path(part)) as file:
            yield from ScenarioFile(str(path), file, fit).blocks()

    def write(self, scenarios: Scenarios, parts: Iterable[Part], workers: Workers) -> Iterator[int]:
        """Write some parts, and yield the number of paths in each once it is there."""
        if isinstance(workers, Cluster):
            yield from in_order(partial(self._write_part, scenarios, 1), parts, workers)
        else:
            yield from map(partial(self._write_part, scenarios, workers), parts)

    def _write_part(self, scenarios: Scenarios, threads: int, part: Part) -> int:
        if not self.folder.is_dir():
            raise StorageError(f"a worker cannot see {self.folder}; choose a folder that all share")
        header, path = scenarios.file_header.model_copy(update={"part": part}), self.path(part)
        with files.writing(path) as file:
            files.require_room(file, path, least_size(header, "parquet"))
            blocks = scenarios.blocks(threads, paths=header.paths)
            write_scenarios(header, scenarios.dates, blocks, "parquet", file)
        return len(header.paths)


def run_of(header: ScenarioHeader) -> dict[str, Any]:
    """Return what identifies the run that a header belongs to."""
    return _identity(stored_header(header))


def _identity(header: dict[str, Any]) -> dict[str, Any]:
    """Return what the headers of one run's parts have in common.

    The simulation settings that count are the header's, and not those in the fit's config.
    """
    fit = {**header["fit"], "config": {**header["fit"]["config"], "simulation": None}}
    return {
        "version": header["version"],
        **header["simulation"],
        "tilt": header.get("tilt"),
        "fit": fit,
    }


def _run_in(path: Path, part: Part) -> dict[str, Any] | None:
    """Return the run that a file's footer records, or None if the file is not that whole part."""
    try:
        metadata = pq.read_metadata(path)
        header = json.loads(metadata.metadata[METADATA_KEY])
        run = _identity(header)
        rows = (
            len(part.paths(run["paths"]))
            * len(run["steps"] or range(run["horizon"]))
            * run["substeps"]
        )
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        return None
    return run if (header.get("part"), metadata.num_rows) == (part.model_dump(), rows) else None
