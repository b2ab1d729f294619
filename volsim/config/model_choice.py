"""Config entries that name a model, checked against the registry."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypeVar, Union

from pydantic import PlainSerializer, PlainValidator

from volsim.errors import suggestion
from volsim.models import registry
from volsim.models.interfaces import Dependence, Margin, Model
from volsim.schema import problem

M = TypeVar("M", bound=Model)


def choose(
    role: type[M],
    given: Any,
    default: type[M] | None = None,
    known: Mapping[str, type[M]] | None = None,
) -> M:
    """The model that a name, or a mapping of a name and options, stands for."""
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
    MarginChoice: TypeAlias = Margin
    DependenceChoice: TypeAlias = Dependence
else:
    MarginChoice = _choice(Margin, registry.DEFAULT_MARGIN)
    DependenceChoice = _choice(Dependence, registry.DEFAULT_DEPENDENCE)
