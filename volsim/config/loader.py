"""From a path on the command line to a validated config."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from volsim import files
from volsim.config.document import Document
from volsim.config.settings import Config
from volsim.data.history import Factor, History
from volsim.data.reader import read_history
from volsim.errors import InputError
from volsim.models.book import Book

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Job:
    """A config, with where it came from."""

    config: Config
    document: Document
    folder: Path
    """What its data paths are relative to."""

    def read(self) -> tuple[History, Book]:
        history = read_history(self.config.data, self.folder)
        with self.document.blamed():
            return history, self.config.book(history.factors)


def load_job(path: files.PathLike, assignments: Sequence[str] = ()) -> Job:
    """Read a config, or take a data file with the defaults, and apply `key.path=value` overrides."""
    name = files.input_name(path)
    if files.is_stream(path) or Path(path).suffix.lower() in _CONFIG_SUFFIXES:
        with files.reading(path) as file:
            try:
                text = file.read().decode("utf-8-sig")
            except UnicodeDecodeError:
                raise InputError(f"{name}: this is not UTF-8 text; save it as UTF-8") from None
        document, folder = Document.parse(name, text), Path(path).parent
    else:
        document, folder = Document(name, {"data": {"path": name}}), Path()
    for assignment in assignments:
        document.assign(assignment)
    with document.blamed():
        return Job(Config.model_validate(document.content), document, folder)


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
        section = document.assign(assignment)[0]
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
        changed.book(factors)
    return changed
