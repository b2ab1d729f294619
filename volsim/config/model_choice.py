"""Config entries that name a model, checked against the registry."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, TypeVar, Union

from pydantic import GetCoreSchemaHandler, GetJsonSchemaHandler, TypeAdapter
from pydantic_core import core_schema

from volsim.core.errors import suggestion
from volsim.core.records import Record, problem
from volsim.models import registry
from volsim.models.base.dependence import DependenceModel
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model

M = TypeVar("M", bound=Model)


def choose(roles: type[M] | tuple[type[M], ...], given: Any, default: type[M] | None = None) -> M:
    """Return the model in one of the roles that a name, or a mapping of a name and options, stands for.

    A mapping without a name gives options of the `default` model.
    """
    roles = roles if isinstance(roles, tuple) else (roles,)
    if isinstance(given, roles):
        return given
    options = {"name": given} if isinstance(given, str) else given
    if not isinstance(options, Mapping):
        raise problem("should be a model's name, or a mapping of its name and options")
    name = options.get("name")
    model = default if name is None else registry.find(str(name), *roles)
    if model is None:
        where = () if isinstance(given, str) else ("name",)
        advice = suggestion(str(name), registry.models(*roles))
        raise problem(f"there is no such model here: {name}; {advice}", *where)
    return model.model_validate(options)


class ModelEntry:
    """A pydantic annotation for a config entry that names a model, or gives its name and options.

    `choices` returns all that may be named. Only the JSON schema asks for them, so validating a
    config loads no model but those that it names.
    """

    def __init__(
        self, validate: Callable[[Any], Record], choices: Callable[[], Mapping[str, type[Record]]]
    ) -> None:
        self._validate, self._choices = validate, choices

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        dump = core_schema.plain_serializer_function_ser_schema(
            lambda model: model.model_dump(mode="json")
        )
        return core_schema.no_info_plain_validator_function(self._validate, serialization=dump)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        choices = self._choices()
        forms: Any = Union[Literal[*choices], *choices.values()]
        return handler(TypeAdapter(forms).core_schema)


def _choice(role: type[M], default: type[M]) -> Any:
    """Return the type of a config entry that names a model in this role."""
    return Annotated[
        role, ModelEntry(lambda given: choose(role, given, default), lambda: registry.models(role))
    ]


if TYPE_CHECKING:
    MarginalChoice: TypeAlias = MarginalModel
    DependenceChoice: TypeAlias = DependenceModel
else:
    MarginalChoice = _choice(MarginalModel, registry.DEFAULT_MARGINAL)
    DependenceChoice = _choice(DependenceModel, registry.DEFAULT_DEPENDENCE)
