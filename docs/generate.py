"""Writes the reference pages from the config schema and the model registry: `make docs`."""

import json
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from volsim.config.catalogue import ROLE_NAMES, ModelDescription, config_schema, describe_models

FOLDER = Path(__file__).parent
MARK = "<!-- Everything below is written by `make docs`. -->\n"


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _forms(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield schema
    for form in schema.get("anyOf", []):
        yield from _forms(form)


def _option_row(key: str, default: object, choices: list[str], description: str) -> str:
    shown = "" if default in (None, {}, []) else f"`{json.dumps(default).strip(chr(34))}`"
    listed = f" One of {', '.join(f'`{choice}`' for choice in choices)}." if choices else ""
    return _row(f"`{key}`", shown, description + listed)


def _keys(record: dict[str, Any], records: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, schema in record["properties"].items():
        inner = {form["$ref"].rpartition("/")[2] for form in _forms(schema) if "$ref" in form}
        if "description" in schema:
            choices = [choice for form in _forms(schema) for choice in form.get("enum", [])]
            shown = choices if len(inner) < 2 else []  # models have a page of their own
            yield _option_row(prefix + key, schema.get("default"), shown, schema["description"])
        if len(inner) == 1:
            yield from _keys(records[inner.pop()], records, f"{prefix}{key}.")


def config_page() -> str:
    schema = config_schema()
    rows = _keys(schema, schema["$defs"], "")
    return "\n".join(["", "## Keys", "", "| key | default | meaning |", "|---|---|---|", *rows, ""])


def _model_section(model: ModelDescription) -> Iterator[str]:
    equations, _, remarks = model.details.partition("\n\n")
    yield from ("", f"## {model.name}", "", f"*{ROLE_NAMES[model.role]}.* {model.summary}", "")
    yield from (
        "```text",
        textwrap.dedent(equations),
        "```",
        *(["", remarks] if remarks else []),
        "",
    )
    if model.parameters:
        domains = (f"`{name}` ({domain})" for name, domain in model.parameters.items())
        constraints = "".join(f"; `{text}`" for text in model.constraints)
        yield from (f"Parameters under the default options: {', '.join(domains)}{constraints}.", "")
    yield from ("| option | default | meaning |", "|---|---|---|")
    for name, option in model.options.items():
        yield _option_row(name, option.default, option.choices or [], option.description)


def models_page() -> str:
    return "\n".join(line for m in describe_models().models for line in _model_section(m)) + "\n"


def compatibility_page() -> str:
    """Tabulate the features of each model. The dependence models differ in only one."""
    models = describe_models().models
    features = list(models[-1].features)
    lines = [
        "",
        _row("model", *(f"`{key}`" for key in features)),
        "|---" * (len(features) + 1) + "|",
    ]
    marks = {True: "yes", False: "no", None: ""}
    for model in models:
        lines.append(_row(f"`{model.name}`", *(marks[model.features.get(key)] for key in features)))
    return "\n".join(lines) + "\n"


def pages() -> dict[Path, str]:
    """Each page's own introduction, followed by the generated part."""
    generated = {
        FOLDER / "config.md": config_page(),
        FOLDER / "models.md": models_page(),
        FOLDER / "compatibility.md": compatibility_page(),
    }
    return {
        path: path.read_text().partition(MARK)[0] + MARK + text for path, text in generated.items()
    }


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
