"""The base of every record that is read from or written to a config or a file."""

import contextlib
import functools
import json
from collections.abc import Iterator
from typing import Annotated, Any, TypeAlias

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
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


class Record(BaseModel):
    """Immutable, closed to unknown keys, and free of NaN and infinity."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        defer_build=True,  # a command pays only for the validators that it uses
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and (unknown := given.keys() - cls.model_fields.keys()):
            key = next(str(key) for key in given if key in unknown)
            raise problem(f"unknown key; {suggestion(key, cls.model_fields)}", key)
        return given


def problem(message: str, *below: str | int) -> PydanticCustomError:
    """A validation error in our own words, at a key below the record being validated."""
    return PydanticCustomError("volsim", "{message}", {"message": message, "below": below})


@contextlib.contextmanager
def problem_at(*below: str | int) -> Iterator[None]:
    """Blame a key below the record being validated for any ValueError."""
    try:
        yield
    except ValueError as error:
        raise problem(str(error), *below) from error


def first_problem(error: ValidationError | PydanticCustomError) -> tuple[Location, str]:
    """Where a document first goes wrong, and how."""
    if isinstance(error, PydanticCustomError):
        return (error.context or {})["below"], error.message()
    details = error.errors(include_url=False)[0]
    context, given, kind = details.get("ctx", {}), details["input"], details["type"]
    location = (*details["loc"], *context.get("below", ()))
    if kind == "volsim":
        return location, context["message"]
    if kind == "missing":
        return location, "this key is required"
    if kind == "value_error":
        return location, str(context["error"])
    if kind == "literal_error":
        choices = context["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return location, f"{_shown(given)} is not a choice; {suggestion(str(given), choices)}"
    if kind in ("model_type", "dict_type"):
        return location, f"should hold keys and values, not {_shown(given)}"
    expectation = details["msg"].removeprefix("Input ").split(", ")[0].replace("a valid ", "a ")
    expectation = expectation.replace("a integer", "a whole number").replace("a string", "text")
    return location, f"{expectation[:1].lower()}{expectation[1:]}, not {_shown(given)}"


def _shown(given: Any) -> str:
    if given is None or given == "" or given == []:
        return "empty"
    if isinstance(given, dict | list):
        return "a list" if isinstance(given, list) else "a mapping"
    text = repr(given)
    return text if len(text) <= 60 else f"{text[:57]}..."


def dotted(location: Location) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in location).lstrip(
        "."
    )


class _OneOrMore:
    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_before_validator_function(self._as_list, handler(source))

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        described = handler(schema)
        forms = described.pop("anyOf", None) or [dict(described)]
        return {"anyOf": [*forms, *(form["items"] for form in forms if "items" in form)]}

    @staticmethod
    def _as_list(given: Any) -> Any:
        return given if given is None or isinstance(given, list | tuple) else [given]


def one_or_by_name(one: Any, each: Any = None) -> WrapValidator:
    """For a number or a mapping: checks only the form that was given, so errors speak of that one."""
    adapter = functools.cache(TypeAdapter)

    def validate(given: Any, handler: Any) -> Any:
        form = dict[str, each or one] if isinstance(given, dict) else one  # type: ignore[misc]
        return None if given is None else adapter(form).validate_python(given)

    return WrapValidator(validate)


def _in_any_notation(given: Any) -> Any:
    if isinstance(given, bool):
        raise problem(f"should be a whole number, not {given}")
    if isinstance(given, str) and "e" in given.lower():
        with contextlib.suppress(ValueError):
            return float(given)
    return given


ONE_OR_MORE = _OneOrMore()
"""Lets a single item stand for a list of one."""
Count: TypeAlias = Annotated[int, BeforeValidator(_in_any_notation)]
"""A whole number, which may be written as 1e6."""


def to_json(record: Record) -> str:
    """Strict, indented JSON that keeps each list of numbers on one line."""
    return _indented(record.model_dump(mode="json"), "") + "\n"


def _indented(value: Any, margin: str) -> str:
    inner = margin + "  "
    if isinstance(value, dict) and value:
        lines = (
            f"{inner}{json.dumps(key)}: {_indented(item, inner)}" for key, item in value.items()
        )
        return "{\n" + ",\n".join(lines) + f"\n{margin}}}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        return "[\n" + ",\n".join(inner + _indented(item, inner) for item in value) + f"\n{margin}]"
    return json.dumps(value, allow_nan=False)
