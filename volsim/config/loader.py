"""From a path on the command line to a validated config."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from volsim import files, limits
from volsim.config.document import Document
from volsim.config.settings import Config
from volsim.data.formats import locate
from volsim.data.grid import Findings
from volsim.data.history import Factor, History
from volsim.data.reader import Reading, read_history
from volsim.data.source import Source
from volsim.data.text import decode
from volsim.errors import InputError

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_CONFIG_KEY = re.compile(
    rb"""^[\s{]*["']?(data|model|simulation)["']?\s*:(\s*$|\s*[{\["]|\s+\w+\s*$)""", re.MULTILINE
)


@dataclass(frozen=True)
class Job:
    """A config, with where it came from."""

    config: Config
    document: Document
    path: files.PathLike
    folder: Path
    """What its data paths are relative to."""
    is_config: bool
    """Or else a data file stood in for one."""
    piped: bytes | None
    """Standard input, if that turned out to be the data."""

    def with_sources(self, sources: list[Source]) -> "Job":
        return replace(self, config=self.config.model_copy(update={"data": sources}))

    def inputs(self) -> list[files.PathLike]:
        return [self.path, *(path for s in self.config.data for path in locate(s, self.folder))]

    def reading(self) -> Reading:
        config = self.config
        spellings = [*config.factors, *(config.portfolio.positions if config.portfolio else ())]
        return read_history(config.data, self.folder, self.piped, spellings, config.reverts)

    def read(self) -> History:
        history = self.reading().history
        with self.document.blamed():
            self.config.check(history.factors)
        return replace(history, warnings=(*history.warnings, *self._doubtful_kinds(history)))

    def _doubtful_kinds(self, history: History) -> Iterator[str]:
        """A position means something else in a level than in a price."""
        config = self.config
        if config.portfolio is None or all(source.kind for source in config.data):
            return
        for name in (factor.name for factor in history.factors if factor.kind == "level"):
            model = config.factors.get(name, config.model)
            either = config.reverts(name) and "price" in getattr(model, "kinds", ())
            if either and name in config.portfolio.positions:
                yield (
                    f"{name} is read as a level, so its position is money per unit; set data.kind to "
                    "levels, or to prices if it is one"
                )


def load_job(path: files.PathLike, assignments: Sequence[str] = ()) -> Job:
    """Read a config, or take a data file with the defaults, and apply `key.path=value` overrides."""
    name, content, piped = files.input_name(path), None, None
    if Path(path).suffix.lower() in _CONFIG_SUFFIXES:
        content = files.read_bytes(path, limits.CONFIG_BYTES)
    elif files.is_stream(path) or Path(path).is_fifo():
        piped = files.read_bytes(path, limits.FILE_BYTES)
        if _CONFIG_KEY.search(piped, 0, limits.CONFIG_BYTES):
            files.check_size(name, len(piped), limits.CONFIG_BYTES)
            content, piped = piped, None
    elif not Path(path).suffix and Path(path).is_file():
        with files.reading(path) as file:
            is_config = _CONFIG_KEY.search(file.read(limits.CONFIG_BYTES))
        content = files.read_bytes(path, limits.CONFIG_BYTES) if is_config else None

    if content is None:
        source = os.fspath(path) if piped is None else files.STANDARD_STREAM
        document, folder = Document(name, {"data": {"path": source}}), Path()
    else:
        document = Document.parse(name, decode(content, None, Findings(name, name)))
        folder = Path(path).parent if Path(path).is_file() else Path()
    for assignment in assignments:
        _assign(document, assignment, folder)
    with document.blamed():
        return Job(
            Config.model_validate(document.content),
            document,
            path,
            folder,
            content is not None,
            piped,
        )


def _assign(document: Document, assignment: str, folder: Path) -> None:
    """A path on the command line is relative to the working folder, as the shell completes it."""
    keys, value = document.assign(assignment)
    is_path = keys[0] == "data" and keys[-1] == "path" and isinstance(value, str)
    if is_path and not files.is_stream(value) and folder != Path():
        document.put(keys, str(Path(value).expanduser().absolute()), f"--set {assignment}")


def overridden(
    config: Config,
    factors: Sequence[Factor],
    sections: Sequence[str],
    assignments: Sequence[str],
    simulation_options: Mapping[str, object] | None = None,
) -> Config:
    """A fit's config with overrides, which may touch only the sections that are still open."""
    document = Document("the fit's config", config.model_dump(mode="json", exclude_none=True))
    for assignment in assignments:
        section = document.assign(assignment)[0][0]
        if section in Config.model_fields and section not in sections:
            raise InputError(
                f"--set {assignment}: it is too late to change {section}; "
                f"this command takes {', '.join(sections)}"
            )
    for key, value in (simulation_options or {}).items():
        if value is not None:
            document.put(("simulation", key), value, f"--{key}")
    with document.blamed():
        changed = Config.model_validate(document.content)
        changed.check(factors)
    return changed
