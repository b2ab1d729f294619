"""The base of every record that is read from or written to a config or a file."""

import contextlib
import functools
import json
import re
from collections.abc import Iterator
from typing import Annotated, Any, TypeAlias

import pydantic_core
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    GetCoreSchemaHandler,
    GetJsonSchemaHandler,
    TypeAdapter,
    ValidationError,
    WrapValidator,
    model_validator,
)
from pydantic_core import PydanticCustomError, core_schema

from volsim.core.errors import suggestion

Location: TypeAlias = tuple[str | int, ...]
"""The keys and list indexes that lead to a value in a document."""


class Record(BaseModel):
    """A pydantic model that is immutable, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,  # a command pays only for the validators that it uses
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, value: Any) -> Any:
        if isinstance(value, dict) and (unknown := value.keys() - cls.model_fields.keys()):
            key = next(str(key) for key in value if key in unknown)
            raise problem(f"unknown key; {suggestion(key, cls.model_fields)}", key)
        return value


def added_field(default: Any, **options: Any) -> Any:
    """Declare a field that format 1 of a fit or a scenario file did not begin with.

    It is left out of the file while it has its default, so that earlier releases, which refuse
    unknown keys, still open every file that does not use it.
    """
    return Field(default, exclude_if=lambda value: value == default, **options)


def problem(message: str, *below: str | int) -> PydanticCustomError:
    """Return a validation error with this message, at a key below the record being validated."""
    return PydanticCustomError("volsim", "{message}", {"message": message, "below": below})


@contextlib.contextmanager
def problem_at(*below: str | int) -> Iterator[None]:
    """Turn any ValueError in the block into a validation error at a key below the record."""
    try:
        yield
    except ValueError as error:
        raise problem(str(error), *below) from error


def first_problem(error: ValidationError | PydanticCustomError) -> tuple[Location, str]:
    """Return the location of a document's first validation error, and a message for the user."""
    if isinstance(error, PydanticCustomError):
        return (error.context or {})["below"], error.message()
    details = error.errors(include_url=False)[0]
    context = details.get("ctx", {})
    value, kind = details["input"], details["type"]
    location = (*details["loc"], *context.get("below", ()))
    if kind == "volsim":
        return location, context["message"]
    if kind == "missing":
        return location, "this key is required"
    if kind == "value_error":
        return location, str(context["error"])
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return location, f"{_shown(value)} is not a choice; {suggestion(str(value), choices)}"
    if kind in ("model_type", "dict_type"):
        return location, f"should hold keys and values, as in {{NAME: VALUE}}, not {_shown(value)}"
    expectation = details["msg"].removeprefix("Input ").split(", ")[0].replace("a valid ", "a ")
    expectation = expectation.replace("a integer", "a whole number").replace("a string", "text")
    return location, f"{expectation[:1].lower()}{expectation[1:]}, not {_shown(value)}"


def _shown(value: Any) -> str:
    """Return a short description of a wrong value, for a message."""
    if value is None or value == "" or value == []:
        return "empty"
    if isinstance(value, dict | list):
        return "a list" if isinstance(value, list) else "a mapping"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def dotted(location: Location) -> str:
    """Return a location as the user would write it, such as data[0].path."""
    parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in location)
    return "".join(parts).lstrip(".")


class _OneOrMore:
    """A pydantic annotation that accepts a single value in place of a list."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_before_validator_function(self._as_list, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        described = handler(schema)
        forms = described.pop("anyOf", None) or [dict(described)]
        return {"anyOf": [*forms, *(form["items"] for form in forms if "items" in form)]}

    @staticmethod
    def _as_list(value: Any) -> Any:
        return value if value is None or isinstance(value, list | tuple) else [value]


def one_or_by_name(single_type: Any, mapped_type: Any = None) -> WrapValidator:
    """Return a validator for a value of type `single_type`, or a mapping from names to such values.

    `mapped_type` is the type of the mapping's values, if that differs. Only the form that was given is
    checked, so that an error speaks of that form alone.
    """
    adapter = functools.cache(TypeAdapter)

    def validate(value: Any, handler: Any) -> Any:
        form = dict[str, mapped_type or single_type] if isinstance(value, dict) else single_type  # type: ignore[misc]
        return None if value is None else adapter(form).validate_python(value)

    return WrapValidator(validate)


def _in_any_notation(value: Any) -> Any:
    """Let text such as 1e6 stand for a whole number, and refuse a boolean."""
    if isinstance(value, bool):
        raise problem(f"should be a whole number, not {value}")
    if isinstance(value, str) and "e" in value.lower():
        with contextlib.suppress(ValueError):
            return float(value)
    return value


ONE_OR_MORE = _OneOrMore()
"""The annotation that lets a single value stand for a list of one."""
Count: TypeAlias = Annotated[int, BeforeValidator(_in_any_notation)]
"""A whole number, which may be written as 1e6."""


_ENCODER = json.JSONEncoder(allow_nan=False)
_PLAIN_NUMBERS = re.compile(r"\[[-0-9.,]*\]")


def to_json(record: Record) -> str:
    """Return a record as strict, indented JSON that keeps each list of numbers on one line."""
    return _indented(record.model_dump(mode="json"), "") + "\n"


def _indented(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines = (
            f"{inner}{json.dumps(key)}: {_indented(child, inner)}" for key, child in value.items()
        )
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return (
            "[\n" + ",\n".join(inner + _indented(child, inner) for child in value) + f"\n{indent}]"
        )
    if isinstance(value, list) and value and isinstance(value[0], float):
        # pydantic writes floats five times faster, and in the same way unless they are tiny or huge.
        text = pydantic_core.to_json(value).decode()
        if _PLAIN_NUMBERS.fullmatch(text) and "0.0000" not in text:
            return text.replace(",", ", ")
    return _ENCODER.encode(value)
