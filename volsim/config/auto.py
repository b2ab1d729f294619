"""`model: auto`, which stands in a config until `calibration.selection` has chosen a model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias

from pydantic import Field

from volsim.config.model_choice import MarginalChoice, ModelEntry, choose
from volsim.core.records import ONE_OR_MORE, Record
from volsim.models import registry
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.model import Model
from volsim.models.base.multivariate import JointModel

_CANDIDATES = (
    "gbm",
    {"name": "garch", "innovations": "normal"},
    *(
        {"name": name, "innovations": distribution}
        for name in ("garch", "gjr", "tgarch", "ngarch", "figarch")
        for distribution in ("t", "skew_t")
    ),
    {"name": "egarch", "innovations": "nig"},
)


class Auto(Record):
    """Chooses the candidate with the lowest information criterion, among those fit to simulate from."""

    name: Literal["auto"] = "auto"
    candidates: Annotated[list[MarginalChoice], ONE_OR_MORE] = Field(
        default=_CANDIDATES,
        validate_default=True,
        min_length=1,
    )
    criterion: Literal["bic", "aic"] = "bic"

    @property
    def has_default_candidates(self) -> bool:
        """Whether the candidates are the default ones, which a series may add to."""
        return self.candidates == Auto().candidates


def _or_auto(*roles: type[Model]) -> Any:
    """Return the type of a config entry that names `auto`, or a model in one of these roles."""

    def validate(given: Any) -> Model | Auto:
        if given == "auto" or (isinstance(given, Mapping) and given.get("name") == "auto"):
            return Auto.model_validate({} if isinstance(given, str) else given)
        if isinstance(given, Auto | Model):
            return given
        return choose(roles, given, registry.DEFAULT_MARGINAL)

    return Annotated[
        Model | Auto, ModelEntry(validate, lambda: {**registry.models(*roles), "auto": Auto})
    ]


if TYPE_CHECKING:
    MarginalOrAuto: TypeAlias = MarginalModel | Auto
    AnyOrAuto: TypeAlias = MarginalModel | JointModel | Auto
else:
    MarginalOrAuto, AnyOrAuto = _or_auto(MarginalModel), _or_auto(MarginalModel, JointModel)
