"""The compact form in which a scenario file holds a large fit.

Most of such a fit is symmetric matrices. It is stored as JSON with only their lower triangles,
compressed with zstd, encoded as base64 and cut into several metadata values.
"""

import base64
import hashlib
import itertools
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic_core import to_json

from volsim.calibration.fit import Fit
from volsim.core import files, limits

PLAIN_FIT_BYTES = 2**23
"""The size of JSON up to which a fit is not packed. The default model reaches it at 200 factors."""

_PIECE_BYTES = 2**24  # pyarrow refuses a metadata value over 100 MB
_PIECE_KEY = b"volsim.fit.%d"
_TRIANGLE = "lower_triangle"


@dataclass(frozen=True)
class PackedFit:
    """All of a fit but its config, which stays readable in the file's header."""

    sha256: str
    """The hash of the JSON before it was compressed."""
    compressed: bytes

    @classmethod
    def if_large(cls, fit: Fit) -> "PackedFit | None":
        """Pack a fit, or return None if it is small enough to be stored as it is."""
        if len(to_json(fit)) <= PLAIN_FIT_BYTES:
            return None
        import pyarrow as pa

        text = to_json(_as_triangles(fit.model_dump(mode="json", exclude={"config"})))
        return cls(hashlib.sha256(text).hexdigest(), pa.compress(text, "zstd", asbytes=True))

    def pieces(self) -> dict[bytes, bytes]:
        """Return the metadata that hold the fit."""
        text = base64.b64encode(self.compressed)
        return {
            _PIECE_KEY % index: text[first : first + _PIECE_BYTES]
            for index, first in enumerate(range(0, len(text), _PIECE_BYTES))
        }


def unpacked_fit(name: str, metadata: Mapping[bytes, bytes], sha256: str) -> dict[str, Any]:
    """Return what `PackedFit.pieces` put into a file's metadata. Raises ValueError if it is damaged."""
    import pyarrow as pa

    keys = itertools.takewhile(metadata.__contains__, (_PIECE_KEY % i for i in itertools.count()))
    compressed = base64.b64decode(b"".join(metadata[key] for key in keys))
    with pa.CompressedInputStream(pa.BufferReader(compressed), "zstd") as stream:
        text = files.read_up_to(stream, f"the fit in {name}", limits.FILE_BYTES)
    if hashlib.sha256(text).hexdigest() != sha256:
        raise ValueError("the fit does not match its hash")
    content: dict[str, Any] = json.loads(text, object_hook=_as_square)
    return content


def _as_triangles(value: Any) -> Any:
    """Return plain data with each exactly symmetric matrix replaced by its lower triangle."""
    if isinstance(value, dict):
        return {key: _as_triangles(child) for key, child in value.items()}
    if not (isinstance(value, list) and value and isinstance(value[0], dict | list)):
        return value
    square = all(isinstance(row, list) and len(row) == len(value) for row in value)
    if square and all(map(list.__eq__, value, map(list, zip(*value, strict=True)))):
        return {_TRIANGLE: [row[: index + 1] for index, row in enumerate(value)]}
    return [_as_triangles(child) for child in value]


def _as_square(mapping: dict[str, Any]) -> Any:
    """Return the symmetric matrix that a mapping stands for, or else the mapping itself."""
    rows = mapping.get(_TRIANGLE)
    if len(mapping) > 1 or not (isinstance(rows, list) and rows and isinstance(rows[0], list)):
        return mapping
    return [row + [below[i] for below in rows[i + 1 :]] for i, row in enumerate(rows)]
