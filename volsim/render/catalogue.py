"""The list of models, or one model's description, as a document."""

import json
from collections.abc import Sequence

from volsim.config.catalogue import ROLE_NAMES, Catalogue, ModelDescription
from volsim.render.document import Cell, Document, Row, Section, Table, Verbatim


def catalogue_document(catalogue: Catalogue) -> Document:
    """Describe a single model in full, and several in a line each."""
    if len(catalogue.models) == 1:
        return _one_model(catalogue.models[0])
    sections = []
    for role, role_name in ROLE_NAMES.items():
        models = (model for model in catalogue.models if model.role == role)
        rows: list[Row] = [[Cell(model.name, "bold"), model.summary] for model in models]
        sections.append(Section(f"{role_name}s", parts=[Table(["Name", "What it is"], [], rows)]))
    hint = Cell("`volsim models NAME` gives a model's equations and options.", "dim")
    return Document("Models", [hint], [*sections, _compatibility(catalogue.models)])


def _compatibility(models: Sequence[ModelDescription]) -> Section:
    """Tabulate the features that each model supports, under the last word of each config key."""
    keys = list(dict.fromkeys(key for model in models for key in model.features))
    marks = {True: Cell("yes"), False: Cell("no", "dim"), None: Cell("")}
    rows: list[Row] = [
        [model.name, *(marks[model.features.get(key)] for key in keys)] for model in models
    ]
    words = (key.replace("_", ".").rpartition(".")[2] for key in keys)
    headings = [word if len(word) <= 8 else f"{word[:5]}." for word in words]
    return Section(
        "Compatibility",
        "what each model supports under its default options",
        [Table([""], headings, rows)],
        [f"The columns are {', '.join(keys)}."],
    )


def _one_model(model: ModelDescription) -> Document:
    options: list[Row] = []
    for name, option in model.options.items():
        choices = f" One of {', '.join(option.choices)}." if option.choices else ""
        options.append([name, json.dumps(option.default).strip('"'), option.description + choices])
    sections = [
        Section("Definition", parts=[Verbatim(model.details)]),
        Section("Options", parts=[Table(["Option", "Default", "Meaning"], [], options)]),
    ]
    if model.parameters:
        domains = Table(["Parameter", "Domain"], [], list(model.parameters.items()))
        sections.append(
            Section("Parameters", "under the default options", [domains], model.constraints)
        )
    return Document(model.name, [Cell(model.summary, "bold")], [*sections, _compatibility([model])])
