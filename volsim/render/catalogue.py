"""The list of models as terminal tables."""

import json

from rich.console import Group, RenderableType

from volsim.config.catalogue import Catalogue, ModelDescription
from volsim.render.terminal import add_row, plain, section, table


def catalogue_tables(catalogue: Catalogue) -> RenderableType:
    if len(catalogue.models) == 1:
        return _one_model(catalogue.models[0])
    sections = []
    for role in dict.fromkeys(model.role for model in catalogue.models):
        grid = table(["name", "what it is"], [])
        for model in catalogue.models:
            if model.role == role:
                add_row(grid, plain(model.name, "bold"), model.summary)
        sections.append(section(f"{role.capitalize()} models", "", grid))
    return Group(
        plain("`volsim models NAME` gives a model's equations and options.", "dim"), *sections
    )


def _one_model(model: ModelDescription) -> RenderableType:
    options = table(["option", "default", "meaning"], [])
    for name, option in model.options.items():
        choices = f" One of {', '.join(option.choices)}." if option.choices else ""
        add_row(options, name, json.dumps(option.default).strip('"'), option.description + choices)
    parts: list[RenderableType] = [
        plain(model.summary, "bold"),
        plain(f"\n{model.details}"),
        section("Options", "", options),
    ]
    if model.parameters:
        parameters = table(["parameter", "domain"], [])
        for name, domain in model.parameters.items():
            add_row(parameters, name, domain)
        parts.append(
            section(
                "Parameters", "under the default options", parameters, remarks=model.constraints
            )
        )
    return Group(*parts)
