"""From a path on the command line to a validated config."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from volsim.config.assumptions import Premium
from volsim.config.auto import Auto
from volsim.config.curves import check_free_names, check_tenors
from volsim.config.document import YamlDocument
from volsim.config.durations import Clock
from volsim.config.no_history import all_factors
from volsim.config.overrides import Overrides, apply_overrides, plain_data, resolved
from volsim.config.positions_file import replaced_from, with_file_read
from volsim.config.settings import Config
from volsim.core import files, limits
from volsim.core.errors import InputError, listing
from volsim.core.records import Location
from volsim.data.encoding import decode
from volsim.data.formats import locate
from volsim.data.frames import IN_MEMORY, Frame, Preloaded, memory_table
from volsim.data.grid import FileReport
from volsim.data.history import Factor, History
from volsim.data.reader import Reading, read_history
from volsim.data.source import DataSource
from volsim.data.text import unread_format
from volsim.models.curves.history import with_derived_columns

ConfigLike: TypeAlias = files.PathLike | Mapping[str, Any] | Frame
"""A config as a file or a mapping, or else data as a file or a table, to take with the defaults."""

_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_FEWEST_RECORDS = 10  # a JSON file with a collection this long, and no config key, holds data
_CONFIG_KEY = re.compile(
    rb"""^[ \t\r{]*+["']?(data|model|simulation|assumptions)["']?\s*:(\s*$|\s*[{\["]|\s+\w+\s*$)""",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Job:
    """A config, together with where it came from."""

    config: Config
    """The config as it was written. It may hold durations, which `config_for` turns into steps."""
    document: YamlDocument
    path: files.PathLike
    folder: Path
    """The folder that the config's data paths are relative to."""
    is_config: bool
    """Whether a config was given, and not a data file in place of one."""
    preloaded: Preloaded | None
    """The data, if they are a table in memory or came on standard input."""

    def with_sources(self, sources: list[DataSource]) -> "Job":
        return replace(self, config=self.config.model_copy(update={"data": sources}))

    def inputs(self) -> list[files.PathLike]:
        """Return every file that the job reads, so that no output overwrites one."""
        held = self.config.portfolio
        positions = [self.folder / held.file] if held and held.file else []
        return [
            self.path,
            *positions,
            *(path for s in self.config.data for path in locate(s, self.folder)),
        ]

    def reading(self, lenient: bool = False) -> Reading:
        """Read the data. A `lenient` reading leaves out the series that no model could take."""
        config = self.config
        spellings = [
            *config.factors,
            *config.curve_of,
            *(criterion.factor for criterion in config.criteria),
            *(view.factor for view in config.views),
            *(config.portfolio.positions if config.portfolio else ()),
        ]
        return read_history(
            config.data, self.folder, self.preloaded, spellings, config.reverts, lenient
        )

    def read(self) -> History:
        """Read the data, and check the config against their factors and those without history."""
        reading = self.reading() if self.config.data else None
        history = reading.history if reading else History(())
        with self.document.locating_errors():
            check_tenors(self.config.curves, history.factors)
            check_free_names(self.config.curves, history.factors)
            history = with_derived_columns(history, self.config.curves)
        self.config_for(history)
        doubts = [*self._doubtful_kinds(reading)] if reading else []
        doubts += self._dropped_fixed_values(history)
        return replace(history, warnings=(*history.warnings, *doubts))

    def config_for(self, history: History) -> Config:
        """Return the config with its durations in steps of this history, and checked against it."""
        with self.document.locating_errors():
            factors = self.factors(history)
            clock = Clock.of_history(history) if history.series else self.config.assumptions.clock
            return resolved(self.config, factors, clock)

    def factors(self, history: History) -> list[Factor]:
        """Return every factor that is simulated: the history's, and those that have none."""
        return all_factors(self.config, history.factors)

    def _dropped_fixed_values(self, history: History) -> Iterator[str]:
        """Warn of factors that inherit `model`, but whose `fixed` frees values that `model` holds."""
        config = self.config
        for factor in history.factors:
            model = config.factors.get(factor.name)
            if model is None or isinstance(model, Auto) or isinstance(config.model, Auto):
                continue
            exception = self.document.content["factors"][factor.name]
            if not isinstance(exception, Mapping) or "name" in exception:
                continue
            estimated = {p.name for p in model.for_factor(factor).parameters()} - model.fixed.keys()
            if dropped := [name for name in config.model.fixed if name in estimated]:
                yield (
                    f"{factor.name}: factors.{factor.name}.fixed replaces model.fixed as a whole, so "
                    f"the fit does not hold {listing(dropped)}; repeat each value there, or add "
                    f"`name: {model.name}` if this is meant"
                )

    def _doubtful_kinds(self, reading: Reading) -> Iterator[str]:
        """Warn of rates taken as prices, and of positions in what is a level only by its model.

        A position in a level is money per unit, where in a price it is money.
        """
        if rates := reading.rates_read_as_prices():
            yield (
                f"{listing(rates)}: read as prices, though named like rates or spreads; set "
                "data.kind to levels, or to prices if that is right"
            )
        config = self.config
        if config.portfolio is None:
            return
        for name in (factor.name for factor in reading.history.factors if factor.kind == "level"):
            if reading.observations[name].source.kind or name in config.curve_of:
                continue
            model = config.factors.get(name, config.model)
            either = config.reverts(name) and "price" in getattr(model, "kinds", ())
            if either and name in config.portfolio.positions:
                yield (
                    f"{name} is read as a level, so its position is money per unit; set data.kind to "
                    "levels, or to prices if it is one"
                )


def load_job(
    given: ConfigLike,
    overrides: Overrides = (),
    data: Frame | None = None,
    portfolio: files.PathLike | None = None,
) -> Job:
    """Take a config, or a data file or table with the defaults, and apply the overrides.

    `data` takes the place of the file that the config names, and the positions in the file `portfolio`
    take that of the config's.
    """
    path: files.PathLike = IN_MEMORY
    folder, is_config = Path(), True
    preloaded: Preloaded | None = None
    if isinstance(given, str | os.PathLike):
        path, (document, folder, is_config, preloaded) = given, _opened(given)
    elif isinstance(given, Mapping):
        document = YamlDocument("the config", plain_data(given))
    elif data is None:
        document, data = YamlDocument("the config"), given
    else:
        raise InputError("two tables were given; join them into one")
    if data is not None:
        if isinstance(document.content.get("data"), list):
            raise InputError(
                "a table stands for one source, and the config lists several; join them"
            )
        document.put(("data", "path"), IN_MEMORY, "the table")
        preloaded = memory_table(data)
    for keys, value, origin in apply_overrides(document, overrides):
        _anchor(document, keys, value, origin, folder)
    document.refuse_empty_positions("portfolio", "positions")
    with document.locating_errors():
        config = _with_cash_written(Config.model_validate(document.content))
    if portfolio:
        config = with_positions_from(config, portfolio)
    elif config.portfolio and config.portfolio.file:
        config = config.model_copy(update={"portfolio": with_file_read(config.portfolio, folder)})
    return Job(config, document, path, folder, is_config, preloaded)


def with_positions_from(config: Config, path: files.PathLike) -> Config:
    """Put a file's positions in place of a config's. The portfolio's other settings stay."""
    return config.model_copy(update={"portfolio": replaced_from(config.portfolio, path)})


def _with_cash_written(config: Config) -> Config:
    """Let each curve write its cash account if a premium is stated over it."""
    drifts = config.assumptions.drift_by_factor.values()
    wanted = {drift.over for drift in drifts if isinstance(drift, Premium)}
    curves = {
        name: curve.model_copy(update={"write": [*curve.write, "cash"]})
        for name, curve in config.curves.items()
        if f"{name}_cash" in wanted and "cash" not in curve.write
    }
    return config.model_copy(update={"curves": config.curves | curves})


def _opened(path: files.PathLike) -> tuple[YamlDocument, Path, bool, bytes | None]:
    """Return the document, its folder, whether it is a config, and any data that were piped in."""
    name, content, preloaded = files.input_name(path), None, None
    if Path(path).suffix.lower() in _CONFIG_SUFFIXES:
        is_json = Path(path).suffix.lower() == ".json" and Path(path).is_file()
        if is_json and Path(path).stat().st_size > limits.CONFIG_BYTES:
            raise InputError(
                f"{name} is larger than the limit for a config; {unread_format('JSON')}"
            )
        content = files.read_bytes(path, limits.CONFIG_BYTES)
    elif files.is_stream(path) or Path(path).is_fifo():
        preloaded = files.read_bytes(path, limits.FILE_BYTES)
        if _CONFIG_KEY.search(preloaded, 0, limits.CONFIG_BYTES):
            files.check_size(name, len(preloaded), limits.CONFIG_BYTES)
            content, preloaded = preloaded, None
    elif not Path(path).suffix and Path(path).is_file():
        with files.reading(path) as file:
            is_config = _CONFIG_KEY.search(file.read(limits.CONFIG_BYTES))
        content = files.read_bytes(path, limits.CONFIG_BYTES) if is_config else None

    if content is not None and _is_json_data(content):
        raise InputError(f"{name}: {unread_format('JSON')}")
    if content is None:
        source = os.fspath(path) if preloaded is None else files.STANDARD_STREAM
        document, folder = YamlDocument(name, {"data": {"path": source}}), Path()
    else:
        document = YamlDocument.parse(name, decode(content, None, FileReport(name, name)))
        folder = Path(path).parent if Path(path).is_file() else Path()
    return document, folder, content is not None, preloaded


def _is_json_data(content: bytes) -> bool:
    """Tell whether a file that was taken for a config is a download of data in JSON.

    Such a file holds a long collection. Its key may be `data`, but then it names no path.
    """
    try:
        top = json.loads(content)
    except json.JSONDecodeError as error:  # JSON Lines has a record on each line
        return error.msg == "Extra data" and content.count(b"\n{") >= _FEWEST_RECORDS
    except (ValueError, RecursionError):
        return False
    if isinstance(top, dict) and (
        b'"path"' in content or top.keys() & Config.model_fields.keys() - {"data"}
    ):
        return False
    pending = [top]
    while pending:
        if isinstance(value := pending.pop(), dict | list):
            if len(value) >= _FEWEST_RECORDS and not (
                isinstance(value, dict) and value.keys() & DataSource.model_fields.keys()
            ):
                return True
            pending += value.values() if isinstance(value, dict) else value
    return False


def _anchor(document: YamlDocument, keys: Location, value: Any, origin: str, folder: Path) -> None:
    """Make a path from the command line absolute, since it is relative to the working folder."""
    is_path = (keys[0], keys[-1]) in (("data", "path"), ("portfolio", "file")) and isinstance(
        value, str
    )
    if is_path and not files.is_stream(value) and folder != Path():
        path = Path(os.path.expanduser(value))  # noqa: PTH111 (Path's raises for an unknown user)
        document.put(keys, str(path.absolute()), origin)
