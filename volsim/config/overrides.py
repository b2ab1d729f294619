"""Changing the keys of a config, as `--set` does, and checking the result against the factors."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from volsim.config.document import YamlDocument
from volsim.config.durations import Clock, resolve_durations
from volsim.config.period_ends import with_period_ends
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.core.records import Location
from volsim.data.history import Factor

Overrides: TypeAlias = Sequence[str] | Mapping[str, Any]
"""Changes to a config: texts of the form `key.path=value`, or a mapping from `key.path` to value."""


def overridden(
    config: Config,
    factors: Sequence[Factor],
    clock: Clock,
    sections: Sequence[str],
    overrides: Overrides,
    simulation_options: Mapping[str, object] | None = None,
) -> Config:
    """Apply overrides to a fit's config. They may touch only the given sections.

    `simulation_options` holds the values of flags such as --paths, with None for those not given.
    """
    document = YamlDocument("the fit's config", config.model_dump(mode="json", exclude_none=True))
    simulation = document.content["simulation"]
    if period := simulation.pop("period_ends", None):  # its ends move with the horizon and calendar
        simulation["steps"] = period
    new_file = new_holdings = False
    from_file = [row for row in config.portfolio.holdings if row.source] if config.portfolio else []
    for (section, *keys), value, origin in apply_overrides(document, overrides):
        new_file |= section == "portfolio" and (
            keys == ["file"] or (not keys and "file" in (value or ()))
        )
        new_holdings |= section == "portfolio" and keys == ["holdings"]
        if section in Config.model_fields and section not in sections:
            raise InputError(
                f"{origin}: it is too late to change {section}; "
                f"this command takes {', '.join(sections)}"
            )
    for key, value in (simulation_options or {}).items():
        if value is not None:
            document.put(("simulation", key), value, f"--{key}")
    with document.locating_errors():
        config = resolved(Config.model_validate(document.content), factors, clock)
    if new_file and config.portfolio:
        from volsim.config.positions_file import with_file_read  # it loads the table readers

        return config.model_copy(update={"portfolio": with_file_read(config.portfolio, Path())})
    if new_holdings and config.portfolio and config.portfolio.file:
        rows = [*config.portfolio.holdings, *from_file]
        portfolio = config.portfolio.model_copy(update={"holdings": rows})
        return config.model_copy(update={"portfolio": portfolio})
    return config


def apply_overrides(
    document: YamlDocument, overrides: Overrides
) -> Iterator[tuple[Location, Any, str]]:
    """Apply each override, and yield its keys, its value and how it was given."""
    if isinstance(overrides, Mapping):
        for key, value in overrides.items():
            keys, origin = document.assign(f"{key}=null")[0], f"the override {key}"
            document.put(keys, plain_data(value), origin)
            yield keys, plain_data(value), origin
        return
    for assignment in [overrides] if isinstance(overrides, str) else overrides:
        yield *document.assign(assignment), f"--set {assignment}"


def plain_data(value: Any) -> Any:
    """Return a copy made of dicts and lists, with paths as text."""
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_data(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def resolved(config: Config, factors: Sequence[Factor], clock: Clock) -> Config:
    """Turn a config's durations and period ends into steps, and check it against the factors."""
    config = resolve_durations(config, clock)
    config = config.model_copy(update={"simulation": with_period_ends(config.simulation, clock)})
    config.check(factors)
    return config
