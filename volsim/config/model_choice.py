"""Config entries that name a model, checked against the registry."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypeVar, Union

from pydantic import PlainSerializer, PlainValidator

from volsim.core.errors import suggestion
from volsim.core.records import problem
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model

M = TypeVar("M", bound=Model)


def choose(
    role: type[M],
    given: Any,
    default: type[M] | None = None,
    known: Mapping[str, type[M]] | None = None,
) -> M:
    """Return the model that a name, or a mapping of a name and options, stands for.

    A mapping without a name gives options of the `default` model. `known` holds the models that may
    be named, and by default all those of the role.
    """
    if isinstance(given, role):
        return given
    options = {"name": given} if isinstance(given, str) else given
    if not isinstance(options, Mapping):
        raise problem("should be a model's name, or a mapping of its name and options")
    known = known or registry.models(role)
    name = options.get("name")
    model = default if name is None else known.get(str(name))
    if model is None:
        where = () if isinstance(given, str) else ("name",)
        raise problem(
            f"there is no such model here: {name}; {suggestion(str(name), known)}", *where
        )
    return model.model_validate(options)


def _choice(role: type[M], default: type[M]) -> Any:
    """Return the type of a config entry that names a model in this role."""
    known = registry.models(role)
    return Annotated[
        role,
        PlainValidator(
            lambda given: choose(role, given, default),
            json_schema_input_type=Union[Literal[*known], *known.values()],
        ),
        PlainSerializer(lambda model: model.model_dump(mode="json")),
    ]


if TYPE_CHECKING:
    MarginalChoice: TypeAlias = MarginalModel
    DependenceChoice: TypeAlias = DependenceModel
else:
    MarginalChoice = _choice(MarginalModel, registry.DEFAULT_MARGINAL)
    DependenceChoice = _choice(DependenceModel, registry.DEFAULT_DEPENDENCE)
