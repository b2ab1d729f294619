"""The list of models, or one model's description, as a document."""

import json
from collections.abc import Sequence

from volsim.config.catalogue import ROLE_NAMES, Catalogue, ModelDescription
from volsim.render.document import Cell, Document, Row, Section, Table, Verbatim

_START_NOTE = "simulation.start stands for a stationary start."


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
    """List the config keys that models do not support, with one row for models that agree."""
    groups: dict[str, list[str]] = {}
    for model in models:
        missing = ", ".join(key for key, supported in model.features.items() if not supported)
        if missing:
            groups.setdefault(missing, []).append(model.name)
    rows: list[Row] = [[", ".join(names), missing] for missing, names in groups.items()]
    return Section(
        "Compatibility",
        "what models do not support under their default options",
        [Table(["Models", "Not supported"], [], rows)],
        [_START_NOTE],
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
    support: list[Row] = [
        [key, Cell("yes") if supported else Cell("no", "dim")]
        for key, supported in model.features.items()
    ]
    features = Table(["Config key", "Supported"], [], support)
    notes = [_START_NOTE] if "simulation.start" in model.features else []
    sections.append(Section("Compatibility", "under the default options", [features], notes))
    return Document(model.name, [Cell(model.summary, "bold")], sections)
