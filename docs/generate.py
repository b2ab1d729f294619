"""Writes the reference pages from the config schema and the model registry: `make docs`."""

import json
import textwrap
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from volsim.config.catalogue import ROLE_NAMES, ModelDescription, config_schema, describe_models
from volsim.models import registry
from volsim.models.base.model import Model

FOLDER = Path(__file__).parent
MARK = "<!-- Everything below is written by `make docs`. -->\n"
END_MARK = "<!-- The part that `make docs` writes ends here. -->\n"

INDEX = "index"
FAMILIES = {
    "garch": "garch",
    "continuous": "brownian",
    "continuous.stochastic": "stochastic_volatility",
    "continuous.reverting": "mean_reverting",
    "realized": "realized",
    "multifractal": "multifractal",
    "historical": "historical",
    "joint": "multivariate_garch",
    "dependence": "dependence",
}
"""The page in `models/` for each package under `volsim.models`, in the order of the index."""


class Option(NamedTuple):
    """A config key or a model's option. Models share an option if all three fields agree."""

    name: str
    description: str
    choices: tuple[str, ...]

    @property
    def meaning(self) -> str:
        listed = ", ".join(f"`{choice}`" for choice in self.choices)
        return f"{self.description} One of {listed}." if listed else self.description


def _row(*cells: str) -> str:
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _forms(schema: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield schema
    for form in schema.get("anyOf", []):
        yield from _forms(form)


def _literal(default: object) -> str:
    return "" if default in (None, {}, []) else f"`{json.dumps(default).strip(chr(34))}`"


def _option_row(option: Option, default: object) -> str:
    return _row(f"`{option.name}`", _literal(default), option.meaning)


def _records(schema: dict[str, Any]) -> set[str]:
    """Return the names of the records that a key may hold."""
    return {form["$ref"].rpartition("/")[2] for form in _forms(schema) if "$ref" in form}


def _key_rows(record: dict[str, Any], records: dict[str, Any], prefix: str) -> Iterator[str]:
    for key, schema in record["properties"].items():
        inner = _records(schema)
        if "description" in schema:
            choices = [choice for form in _forms(schema) for choice in form.get("enum", [])]
            shown = choices if len(inner) < 2 else []  # models have pages of their own
            option = Option(prefix + key, schema["description"], tuple(shown))
            yield _option_row(option, schema.get("default"))
        if len(inner) == 1:
            yield from _key_rows(records[inner.pop()], records, f"{prefix}{key}.")


def config_page() -> str:
    """Return a section for each top-level key, with a table of the keys below it."""
    config = config_schema()
    records, lines = config["$defs"], []
    for key, schema in config["properties"].items():
        by_name = schema.get("additionalProperties")
        inner = _records(by_name or schema)
        record = records[inner.pop()] if len(inner) == 1 else {}
        lines += ["", f"## {key}", "", schema.get("description") or record["description"]]
        if record:
            rows = _key_rows(record, records, f"{key}.NAME." if by_name else f"{key}.")
            lines += ["", "| key | default | meaning |", "|---|---|---|", *rows]
    return "\n".join(lines) + "\n"


def _family(model: ModelDescription) -> str:
    """Return the name of a model's page, which follows from the package that defines it."""
    module = registry.find(model.name, Model).__module__.removeprefix("volsim.models.")
    return FAMILIES[max((package for package in FAMILIES if module.startswith(package)), key=len)]


def _link(model: ModelDescription) -> str:
    """Return a link to a model's section, from a page at the top of the manual."""
    return f"[`{model.name}`](models/{_family(model)}.md#{model.name})"


def _families() -> dict[str, list[ModelDescription]]:
    models = describe_models().models
    return {page: [m for m in models if _family(m) == page] for page in FAMILIES.values()}


def _options(model: ModelDescription) -> dict[Option, object]:
    """Return each option of a model with its default, which models that share it may differ in."""
    return {
        Option(name, option.description, tuple(option.choices or ())): option.default
        for name, option in model.options.items()
    }


def _shared_options(families: dict[str, list[ModelDescription]]) -> dict[Option, str]:
    """Return the page that explains each option of several models: their family's, or the index."""
    users = defaultdict(list)
    for page, models in families.items():
        for model in models:
            for option in _options(model):
                users[option].append(page)
    return {
        option: pages[0] if len(set(pages)) == 1 else INDEX
        for option, pages in users.items()
        if len(pages) > 1
    }


def _shared_section(shared: dict[Option, str], page: str) -> Iterator[str]:
    if options := [option for option, home in shared.items() if home == page]:
        yield from ("", "## Shared options", "")
        yield "Each model's entry says which of these it takes, and with what default."
        yield from ("", "| option | meaning |", "|---|---|")
        yield from (_row(f"`{option.name}`", option.meaning) for option in options)


def _model_section(model: ModelDescription, shared: dict[Option, str]) -> Iterator[str]:
    equations, _, remarks = model.details.partition("\n\n")
    yield from ("", f"## {model.name}", "", f"*{ROLE_NAMES[model.role]}.* {model.summary}", "")
    yield from ("```text", textwrap.dedent(equations), "```", "")
    if remarks:
        yield from (remarks, "")
    if model.parameters:
        domains = (f"`{name}` ({domain})" for name, domain in model.parameters.items())
        yield f"- **Parameters:** {', '.join(domains)}."
    if model.constraints:
        yield f"- **Constraints:** {', '.join(f'`{text}`' for text in model.constraints)}."
    links, rows = [], []
    for option, default in _options(model).items():
        if option in shared:
            page = "../models.md" if shared[option] == INDEX else ""
            value = f" (default {_literal(default)})" if _literal(default) else ""
            links.append(f"[`{option.name}`]({page}#shared-options){value}")
        else:
            rows.append(_option_row(option, default))
    yield f"- **Shared options:** {', '.join(links)}."
    if rows:
        yield from ("", "| option | default | meaning |", "|---|---|---|", *rows)


def _index_section(page: str, models: list[ModelDescription]) -> Iterator[str]:
    title = (FOLDER / "models" / f"{page}.md").read_text().partition("\n")[0].removeprefix("# ")
    yield from ("", f"## [{title}](models/{page}.md)", "")
    yield from ("| model | kind | what it is |", "|---|---|---|")
    for model in models:
        kind = ROLE_NAMES[model.role].split()[0].lower()
        yield _row(_link(model), kind, model.summary)


def model_pages() -> dict[Path, str]:
    """Return the index of the models, and a page for each family."""
    families = _families()
    shared = _shared_options(families)
    index, lines = [], {}
    for page, models in families.items():
        index += _index_section(page, models)
        sections = (line for model in models for line in _model_section(model, shared))
        lines[FOLDER / "models" / f"{page}.md"] = [*_shared_section(shared, page), *sections]
    lines[FOLDER / "models.md"] = [*index, *_shared_section(shared, INDEX), ""]
    return {path: "\n".join(text) + "\n" for path, text in lines.items()}


def compatibility_page() -> str:
    """Tabulate the features that each model supports."""
    models = describe_models().models
    features = list(models[-1].features)
    lines = [
        "",
        _row("model", *(f"`{key}`" for key in features)),
        "|---" * (len(features) + 1) + "|",
    ]
    marks = {True: "yes", False: "no", None: ""}
    for model in models:
        lines.append(_row(_link(model), *(marks[model.features.get(key)] for key in features)))
    return "\n".join(lines) + "\n"


def _with_generated(written: str, generated: str) -> str:
    """Replace what follows MARK in a page, up to END_MARK if the page has one."""
    _, end_mark, rest = written.partition(END_MARK)
    return written.partition(MARK)[0] + MARK + generated + end_mark + rest


def pages() -> dict[Path, str]:
    """Return each page, with its generated part up to date and the rest as it was written."""
    generated = {
        FOLDER / "config.md": config_page(),
        FOLDER / "compatibility.md": compatibility_page(),
        **model_pages(),
    }
    return {path: _with_generated(path.read_text(), text) for path, text in generated.items()}


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content)
