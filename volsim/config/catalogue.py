"""The registry and the config schema, described for people and for editors."""

import inspect
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from volsim.config.settings import Config
from volsim.core.errors import InputError, suggestion
from volsim.core.records import Record
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.features import Feature
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model
from volsim.models.base.multivariate import JointModel

ROLE_NAMES = {"margin": "Marginal model", "dependence": "Dependence model", "joint": "Joint model"}
_ROLES: dict[str, type[Model]] = {
    "margin": MarginalModel,
    "dependence": DependenceModel,
    "joint": JointModel,
}


class OptionDescription(Record):
    """One option of a model: its default, its choices if they are few, and what it does."""

    default: Any
    choices: list[str] | None
    description: str


class ModelDescription(Record):
    """One model, as `volsim models` shows it."""

    name: str
    role: str
    """The kind of model: "margin" for a marginal model, or else "dependence" or "joint"."""
    summary: str
    details: str
    """The model's equations, followed by remarks."""
    options: dict[str, OptionDescription]
    parameters: dict[str, str]
    """The domain of each parameter, under the default options and for two factors X and Y."""
    constraints: list[str]
    features: dict[str, bool] = {}
    """By config key, whether the model supports each feature that is up to its kind of model."""


class Catalogue(Record):
    """Descriptions of some or all of the models."""

    models: list[ModelDescription]


def describe_models(name: str | None = None) -> Catalogue:
    """Describe the models, with their equations, options, parameters and supported features.

    Args:
        name: The one model to describe. The default is all of them.

    Returns:
        A catalogue whose `models` are in the order in which `volsim models` lists them.

    Example:
        >>> (garch,) = volsim.api.describe_models("garch").models
        >>> list(garch.parameters)
        ['mu', 'omega', 'alpha', 'beta', 'nu', 'skew']
    """
    known = {
        n: (role, m) for role, kind in _ROLES.items() for n, m in registry.models(kind).items()
    }
    if name is not None and name not in known:
        raise InputError(f"there is no model {name}; {suggestion(name, known)}")
    return Catalogue(models=[_describe(*known[n]) for n in ([name] if name else known)])


def _describe(role: str, kind: type[Model]) -> ModelDescription:
    model = kind.model_validate({}).for_factors(("X", "Y"))
    summary, _, details = inspect.cleandoc(kind.__doc__ or "").partition("\n\n")
    schema = kind.model_json_schema()["properties"]
    # A dump leaves out an `added_field` that has its default.
    defaults = dict(model) | model.model_dump(mode="json")
    return ModelDescription(
        name=model.name,
        role=role,
        summary=summary,
        details=details,
        options={
            option: OptionDescription(
                default=default,
                choices=_choices(schema[option]),
                description=schema[option]["description"],
            )
            for option, default in defaults.items()
            if option != "name"
        },
        parameters={parameter.name: parameter.domain for parameter in model.parameters()},
        constraints=[constraint.text for constraint in model.constraints()],
        features={feature.value: model.supports(feature) for feature in _features_of(role)},
    )


def _choices(schema: dict[str, Any]) -> list[str] | None:
    """Return the values that an option takes besides null, or None if they are not a fixed list."""
    forms = [form for form in schema.get("anyOf", [schema]) if form.get("type") != "null"]
    return forms[0].get("enum") if len(forms) == 1 else None


def _features_of(role: str) -> list[Feature]:
    """Return the features that are up to a kind of model. A joint model decides all of them."""
    if role == "joint":
        return list(Feature)
    on_dependence = role == "dependence"
    return [
        feature for feature in Feature if (feature is Feature.CORRELATION_STRESS) == on_dependence
    ]


def config_schema() -> dict[str, Any]:
    """Describe the keys of a config, for editors and validators.

    Returns:
        A JSON Schema, as plain dicts and lists.

    Example:
        >>> volsim.api.config_schema()["anyOf"]
        [{'required': ['data']}, {'required': ['assumptions']}]
    """
    sources = {"required": [], "anyOf": [{"required": ["data"]}, {"required": ["assumptions"]}]}
    return {"$schema": GenerateJsonSchema.schema_dialect, **Config.model_json_schema(), **sources}
