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

from volsim.core import files
from volsim.core.errors import InputError, StorageError, listing
from volsim.simulation.executor import Cluster, Workers, in_order
from volsim.simulation.paths import Block
from volsim.simulation.scenario_file import ScenarioFile
from volsim.simulation.scenarios import Part, ScenarioHeader, Scenarios
from volsim.simulation.writers import METADATA_KEY, least_size, write_scenarios

MOST_PARTS = 999_999
_NAME = re.compile(r"part-(\d{6})-of-(\d{6})\.parquet")
# Enough parts to keep a small cluster busy, of 32 to 512 MB each.
_USUAL_PARTS, _FEWEST_VALUES, _MOST_VALUES = 64, 2**22, 2**26


def shard_of(text: str) -> Part:
    """Job arrays count from 0 or from 1, so shard 0 is shard N."""
    found = re.fullmatch(r"(\d{1,6})/(\d{1,6})", text.strip())
    if not found or not int(found[2]) or int(found[1]) > int(found[2]):
        raise InputError(f"--shard {text}: give I/N with I from 1 to N, such as 3/16")
    return Part(number=int(found[1]) or int(found[2]), count=int(found[2]))


def usual_count(header: ScenarioHeader) -> int:
    settings = header.simulation
    values = settings.paths * settings.rows_a_path * len(header.value_columns)
    count = max(min(_USUAL_PARTS, values // _FEWEST_VALUES), math.ceil(values / _MOST_VALUES))
    return min(count, settings.paths, MOST_PARTS)


def all_parts(count: int) -> list[Part]:
    return [Part(number=number, count=count) for number in range(1, count + 1)]


@dataclass(frozen=True)
class Dataset:
    folder: Path

    def path(self, part: Part) -> Path:
        return self.folder / f"part-{part.number:06}-of-{part.count:06}.parquet"

    def _named(self) -> Iterator[Part]:
        for path in sorted(self.folder.glob("*.parquet")):
            if not (found := _NAME.fullmatch(path.name)) or not 0 < int(found[1]) <= int(found[2]):
                raise InputError(
                    f"{path} is no part of a dataset; name that file, or another folder"
                )
            yield Part(number=int(found[1]), count=int(found[2]))

    def any_run(self) -> tuple[int, dict[str, Any]] | None:
        """The number of parts and the run of the first whole one."""
        runs = ((part.count, _run_in(self.path(part), part)) for part in self._named())
        return next(((count, run) for count, run in runs if run), None)

    def missing(self, count: int, run: dict[str, Any], only: Part | None = None) -> list[Part]:
        """Those that are absent or damaged. Raises InputError if another run's are there.

        For one shard, which has many siblings at work, it reads only that part and the first.
        """
        whole = set()
        for index, part in enumerate(self._named()):
            found = _run_in(self.path(part), part) if only in (None, part) or not index else None
            differences = ["number of parts"] if part.count != count else []
            differences += [key for key, value in (found or {}).items() if value != run.get(key)]
            if differences:
                raise InputError(
                    f"{self.path(part)} is of another run, and differs in {listing(differences)}; "
                    "keep one run to a folder"
                )
            if found:
                whole.add(part.number)
        return [part for part in ([only] if only else all_parts(count)) if part.number not in whole]

    def header(self) -> tuple[ScenarioHeader, list[Part]]:
        """Of the whole, which must be complete, and its parts."""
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

    def blocks(self, part: Part) -> Iterator[Block]:
        with files.reading(path := self.path(part)) as file:
            yield from ScenarioFile(str(path), file).blocks()

    def write(self, scenarios: Scenarios, parts: Iterable[Part], workers: Workers) -> Iterator[int]:
        """Yields the number of paths in each part, once it is there."""
        if isinstance(workers, Cluster):
            yield from in_order(partial(self._write_part, scenarios, 1), parts, workers)
        else:
            yield from map(partial(self._write_part, scenarios, workers), parts)

    def _write_part(self, scenarios: Scenarios, threads: int, part: Part) -> int:
        if not self.folder.is_dir():
            raise StorageError(f"a worker cannot see {self.folder}; choose a folder that all share")
        header, path = scenarios.header.model_copy(update={"part": part}), self.path(part)
        with files.writing(path) as file:
            files.require_room(file, path, least_size(header, "parquet"))
            blocks = scenarios.blocks(threads, paths=header.paths)
            write_scenarios(header, scenarios.dates, blocks, "parquet", file)
        return len(header.paths)


def run_of(header: ScenarioHeader) -> dict[str, Any]:
    return _identity(json.loads(header.model_dump_json()))


def _identity(header: dict[str, Any]) -> dict[str, Any]:
    """What the parts of one run have in common. The settings that count are not the fit's own."""
    fit = {**header["fit"], "config": {**header["fit"]["config"], "simulation": None}}
    return {"version": header["version"], **header["simulation"], "fit": fit}


def _run_in(path: Path, part: Part) -> dict[str, Any] | None:
    """The run that a file's footer records, or None if the file is not that whole part."""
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
