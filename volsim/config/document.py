"""YAML as plain data that remembers its lines.

Every scalar stays text, and the schema decides what it means. So the tickers 0700 and NO are not
taken for a number and a boolean, and 1e-6 is a number wherever one is expected.
"""

import contextlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError
from pydantic_core import PydanticCustomError

from volsim.config.yaml_nodes import Node, compose, too_deep, too_many
from volsim.core import limits
from volsim.core.errors import InputError
from volsim.core.records import Location, dotted, first_problem

_KEY = re.compile(r"""\.?(?:"([^"]+)"|'([^']+)'|\[(\d+)\]|([^.\["']+))""")


@dataclass
class YamlDocument:
    """A config as plain data, which knows where each of its keys was given."""

    name: str
    content: dict[str, Any] = field(default_factory=dict)
    origins: dict[Location, str] = field(default_factory=dict)
    """Where each key was given: a file and line, or an option."""

    _values: int = 0

    @classmethod
    def parse(cls, name: str, text: str) -> "YamlDocument":
        """Parse YAML text. `name` is what messages call it."""
        document = cls(name)
        content = document._read(text, (), None)
        if not isinstance(content, dict):
            raise InputError(
                f"{name}: a config holds keys and values, at least `data: {{path: FILE}}`"
            )
        document.content = content
        return document

    def assign(self, assignment: str) -> tuple[Location, Any]:
        """Apply one `--set key.path=value`, and return its keys and its value."""
        origin = f"--set {assignment}"
        keys, text = _split_assignment(assignment, origin)
        is_text = text == "-" or text.startswith("%")  # YAML reserves both, as in %y%m%d
        value = text if is_text else self._read(text, keys, origin)
        self.put(keys, value, origin)
        return keys, value

    def put(self, keys: Location, value: Any, origin: str) -> None:
        """Set the value under some keys, and record `origin` as where it was given."""
        self.content = _updated(self.content, keys, value, origin)
        self.origins = {at: o for at, o in self.origins.items() if at[: len(keys)] != keys}
        self.origins[keys] = origin

    def refuse_empty_positions(self, *keys: str) -> None:
        """Refuse a position that the file leaves empty under these keys.

        Any other empty key takes its default, but this would drop a risk without a word.
        """
        positions: Any = self.content
        for key in keys:
            positions = positions.get(key) if isinstance(positions, dict) else None
        for at, origin in self.origins.items():
            in_file = at[:-1] == keys and origin.startswith(f"{self.name}, line")
            if in_file and isinstance(positions, dict) and at[-1] not in positions:
                raise InputError(
                    f"{origin}, {dotted(at)}: this position is empty; give its size, or remove it"
                )

    @contextlib.contextmanager
    def locating_errors(
        self, written_at: Location = (), checked_at: Location = ()
    ) -> Iterator[None]:
        """Turn a validation error into one that names the place in this document.

        What is validated under the keys `checked_at` may stand in the document under `written_at`.
        """
        try:
            yield
        except (ValidationError, PydanticCustomError) as error:
            location, message = first_problem(error)
            place = self.place((*written_at, *location[len(checked_at) :]))
            raise InputError(f"{place}: {message}") from None

    def place(self, location: Location) -> str:
        """Say where a value was given: its file and line or its override, and its keys."""
        location = self._as_written(location)
        prefixes = (location[:n] for n in range(len(location), 0, -1))
        origin = next((self.origins[at] for at in prefixes if at in self.origins), self.name)
        return f"{origin}, {dotted(location)}" if location else origin

    def _as_written(self, location: Location) -> Location:
        """Drop the index of a single item that stands for a list of one."""
        node: Any = self.content
        written: list[str | int] = []
        for key in location:
            if isinstance(key, int) and not isinstance(node, list):
                continue
            written.append(key)
            if isinstance(key, int):
                node = node[key]
            elif isinstance(node, dict):
                node = node.get(key)
            else:
                node = None
        return tuple(written)

    def _read(self, text: str, at: Location, origin: str | None) -> Any:
        """Parse YAML text that stands at a location. `origin` is the option that gave it, if any."""
        try:
            return self._plain(compose(origin or self.name, text), at, origin)
        except RecursionError:  # a mapping merges itself
            raise too_deep(origin or self.name) from None

    def _plain(self, node: Node, at: Location, origin: str | None) -> Any:
        """Convert a YAML node at a location into dicts, lists and text, within the limits on size."""
        self._values += 1
        if len(at) > limits.CONFIG_DEPTH:
            raise too_deep(origin or self.name)
        if self._values > limits.CONFIG_VALUES:
            raise too_many(self.name)
        if node.children is None:
            return None if node.is_null else node.text
        if node.is_mapping:
            return self._mapping(node.children, at, origin)
        items = []
        for index, item in enumerate(node.children):
            self.origins[(*at, index)] = origin or self._line(item)
            items.append(self._plain(item, (*at, index), origin))
        return items

    def _mapping(self, children: list[Node], at: Location, origin: str | None) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        stated: dict[str, Any] = {}
        for key_node, value in zip(children[::2], children[1::2], strict=True):
            key, place = key_node.text, origin or self._line(key_node)
            if key is None:
                raise InputError(f"{place}: a key must be plain text; put it in quotes")
            if key == "<<":
                is_list = value.children is not None and not value.is_mapping
                for base in (value.children or []) if is_list else [value]:
                    if not base.is_mapping:
                        raise InputError(f"{place}: << merges only keys and values")
                    merged = self._plain(base, at, origin) | merged
            elif key in stated:
                raise InputError(f"{place}, {dotted((*at, key))}: given twice; keep one")
            else:
                stated[key] = self._plain(value, (*at, key), origin)
                self.origins[(*at, key)] = place
        # A key left empty takes its default.
        return {key: value for key, value in (merged | stated).items() if value is not None}

    def _line(self, node: Node) -> str:
        return f"{self.name}, line {node.line}"


def _split_assignment(assignment: str, origin: str) -> tuple[Location, str]:
    """Split `key.path=value` into its keys and the text of its value."""
    match = re.match(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", assignment, re.DOTALL)
    parts = list(_KEY.finditer(match[1].strip())) if match else []
    if not match or "".join(part[0] for part in parts) != match[1].strip():
        raise InputError(
            f"{origin}: write key.path=value, with quotes around a key that holds a dot"
        )
    return tuple(int(p[3]) if p[3] else p[1] or p[2] or p[4] for p in parts), match[2]


def _updated(node: Any, keys: Sequence[str | int], value: Any, origin: str) -> Any:
    """Return a copy of plain data with a value set under some keys. None removes the key."""
    if not keys:
        return value
    key, *rest = keys
    if isinstance(node, list):
        if not str(key).isdecimal():  # a key of a list of sources goes to each
            return [_updated(item, keys, value, origin) for item in node]
        if int(key) >= len(node):
            raise InputError(f"{origin}: the list has no item {key}; they count from 0")
        return [
            _updated(x, rest, value, origin) if i == int(key) else x for i, x in enumerate(node)
        ]
    if isinstance(key, int):
        return _updated([node], keys, value, origin)
    mapping = {"name": node} if isinstance(node, str) else dict(node or {})  # `model: gjr`
    mapping[key] = _updated(mapping.get(key), rest, value, origin)
    return {key: item for key, item in mapping.items() if item is not None}
