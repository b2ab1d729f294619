"""How a scenario file's header is stored in its metadata."""

import json
from collections.abc import Mapping
from typing import Any

from pydantic_core import to_json

from volsim.calibration.fit import Fit
from volsim.calibration.fit_file import check_format, validated_fit
from volsim.config.document import YamlDocument
from volsim.core.errors import InputError
from volsim.simulation.packed_fit import unpacked_fit
from volsim.simulation.scenarios import SCENARIO_FORMATS, Part, ScenarioHeader

METADATA_KEY = b"volsim"
# The first release refuses any other field, so later ones are left out while they hold their default.
_FORMAT_1_FIELDS = {
    "format", "version", "simulation", "warnings", "columns", "measures", "part", "fit"
}  # fmt: skip


def stored_header(header: ScenarioHeader) -> dict[str, Any]:
    """Return the JSON under the key `volsim`. Of a packed fit it holds the hash and the config."""
    unused = {
        name
        for name, field in ScenarioHeader.model_fields.items()
        if name not in _FORMAT_1_FIELDS and getattr(header, name) == field.default
    }
    content = header.model_dump(mode="json", exclude={"fit", *unused})
    if packed := header.packed_fit:
        fit = {"sha256": packed.sha256, "config": header.fit.config.model_dump(mode="json")}
    else:
        fit = header.fit.model_dump(mode="json")
    return {**content, "format": header.oldest_format, "fit": fit}


def to_metadata(header: ScenarioHeader) -> dict[bytes, bytes]:
    """Return a file's metadata. Of a dataset's parts, only the first holds a packed fit."""
    metadata = {METADATA_KEY: to_json(stored_header(header))}
    if header.packed_fit and (header.part is None or header.part.number == 1):
        metadata |= header.packed_fit.pieces()
    return metadata


def from_metadata(name: str, metadata: Mapping[bytes, bytes], fit: Fit | None) -> ScenarioHeader:
    """Return the header of the file called `name`. Raises ValueError if its metadata are damaged.

    `fit` is the fit of the dataset that the file is a part of, once that is known.
    """
    content = json.loads(metadata.get(METADATA_KEY, b"null"))
    check_format(
        name, content, SCENARIO_FORMATS, "a scenario file; write one with `volsim simulate`"
    )
    with YamlDocument(name, content).locating_errors():
        if fit is None:
            fit = validated_fit(f"the fit in {name}", _stored_fit(name, content, metadata))
        return ScenarioHeader.model_validate({**content, "fit": fit})


def _stored_fit(name: str, content: dict[str, Any], metadata: Mapping[bytes, bytes]) -> Any:
    """Return a file's fit as plain data, whether it is packed or not."""
    stored = content.get("fit")
    if not isinstance(stored, dict) or "sha256" not in stored:
        return stored
    if content.get("part") and (part := Part.model_validate(content["part"])).number > 1:
        raise InputError(f"{name} is only part {part.number} of {part.count}; name its folder")
    return {**unpacked_fit(name, metadata, stored["sha256"]), "config": stored.get("config")}
