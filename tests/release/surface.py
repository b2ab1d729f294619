"""Describing the public surface of whichever volsim is imported, as plain data."""

import dataclasses
import inspect

import typer.main

import volsim
import volsim.api
from volsim.cli.main import app


def python_names():
    """Return each public name with its parameters or, for a class, its attributes."""
    return {
        f"{module.__name__}.{name}": _described(getattr(module, name))
        for module in (volsim, volsim.api)
        for name in module.__all__
    }


def _described(thing):
    if inspect.isfunction(thing):
        parameters = inspect.signature(thing).parameters.values()
        return {"parameters": [[p.name, p.kind.name, _default(p.default)] for p in parameters]}
    if not inspect.isclass(thing):
        return {}
    attributes = {name for name in vars(thing) if not name.startswith(("_", "model_"))}
    attributes |= set(getattr(thing, "model_fields", ()))
    if dataclasses.is_dataclass(thing):
        attributes |= {field.name for field in dataclasses.fields(thing)}
    return {"attributes": sorted(attributes)}


def _default(value):
    if value is inspect.Parameter.empty:
        return "required"
    return repr(value) if isinstance(value, bool | int | str | tuple | None) else "an object"


def flags():
    """Return each command's flags, long and short."""
    group = typer.main.get_command(app)
    return {
        name: [
            flag
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("-")
        ]
        for name, command in {"volsim": group, **group.commands}.items()
    }


def config_keys():
    """Return every dotted config key with its default and its choices. Models' options are apart."""
    schema, keys = volsim.api.config_schema(), {}

    def forms(entry):
        yield entry
        for inner in (*entry.get("anyOf", ()), *([entry["items"]] if "items" in entry else ())):
            yield from forms(inner)

    def walk(record, prefix):
        for key, entry in record["properties"].items():
            choices = {str(choice) for form in forms(entry) for choice in form.get("enum", ())}
            keys[prefix + key] = {"default": entry.get("default"), "choices": sorted(choices)}
            for name in {
                form["$ref"].rpartition("/")[2] for form in forms(entry) if "$ref" in form
            }:
                if "fixed" not in schema["$defs"][name]["properties"]:
                    walk(schema["$defs"][name], f"{prefix}{key}.")

    walk(schema, "")
    return keys


def models():
    """Return each model's role, parameters, and options with their defaults and choices."""
    return {
        model.name: {
            "role": model.role,
            "parameters": list(model.parameters),
            "options": {
                name: {"default": option.default, "choices": option.choices or []}
                for name, option in model.options.items()
            },
        }
        for model in volsim.api.describe_models().models
    }


def field_paths(value, prefix=""):
    """Return the dotted path of every field in parsed JSON. All items of a list share one path."""
    if isinstance(value, dict):
        return {
            p
            for key, item in value.items()
            for p in {prefix + key, *field_paths(item, f"{prefix}{key}.")}
        }
    if isinstance(value, list):
        return {path for item in value for path in field_paths(item, prefix)}
    return set()


_QUICK = [
    "--set",
    "backtest.window=600",
    "--set",
    "backtest.paths=1000",
    "--set",
    "compare.horizons=1",
]
_COMPARE = [
    "compare",
    "config.json",
    *_QUICK,
    "--set",
    "compare.models=[gbm, gjr]",
    "--set",
    "compare.books=[gjr]",
]
# These run in the folder of the case `default`, and write JSON or CSV to standard output.
OUTPUTS = {
    "calibrate.json": ["calibrate", "config.json"],
    "report.json": ["report", "scenarios.parquet", "--format", "json"],
    "report.csv": ["report", "scenarios.parquet", "--format", "csv"],
    "simulate.csv": ["simulate", "fit.json", "--format", "csv"],
    "inspect.json": ["inspect", "config.json", "--format", "json"],
    "backtest.json": ["backtest", "config.json", *_QUICK, "--format", "json"],
    "backtest.csv": ["backtest", "config.json", *_QUICK, "-o", "backtest.txt", "--daily", "-"],
    "compare.json": [*_COMPARE, "--format", "json"],
    "compare.csv": [*_COMPARE, "--format", "csv"],
    "forecast.json": ["forecast", "fit.json", "--paths", "5000", "--target-return", "0.1", "--format", "json"],
    "models.json": ["models", "gjr", "--format", "json"],
}  # fmt: skip
