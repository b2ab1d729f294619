"""`model: auto`, which stands in a config until a history lets it choose."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeAlias, Union

from pydantic import Field, PlainSerializer, PlainValidator

from volsim.config.model_choice import MarginChoice, choose
from volsim.data.history import Series
from volsim.errors import NumericalError, VolsimError
from volsim.models import registry
from volsim.models.book import Joint
from volsim.models.interfaces import Margin, Model
from volsim.models.parameters import Calibration
from volsim.schema import ONE_OR_MORE, Record

_CANDIDATES = (
    "gbm",
    {"name": "garch", "innovations": "normal"},
    *(
        {"name": name, "innovations": law}
        for name in ("garch", "gjr", "tgarch", "ngarch", "figarch")
        for law in ("t", "skew_t")
    ),
    {"name": "egarch", "innovations": "nig"},
)


class Candidate(Record):
    model: str
    score: float | None = None
    excluded: str | None = None


class Selection(Record):
    reason: str
    candidates: list[Candidate]


class Auto(Record):
    """The candidate with the lowest information criterion among those fit to simulate from."""

    name: Literal["auto"] = "auto"
    candidates: Annotated[list[MarginChoice], ONE_OR_MORE] = Field(
        default=_CANDIDATES,
        validate_default=True,
        min_length=1,
    )
    criterion: Literal["bic", "aic"] = "bic"

    def select(self, series: Series) -> tuple[Margin, Selection]:
        tried = [self._tried(model, series) for model in self.candidates]
        ranked = sorted(
            (c.score, i) for i, c in enumerate(tried) if c.score is not None and not c.excluded
        )
        if not ranked:
            raise NumericalError(
                f"auto found no usable model ({tried[0].model}: {tried[0].excluded}); name one"
            )
        (best, index), *others = ranked
        reason = (
            f"{tried[index].model} has the lowest {self.criterion.upper()} "
            f"of {len(ranked)} usable models"
        )
        if others:
            reason += f", {others[0][0] - best:.1f} below {tried[others[0][1]].model}"
        return self.candidates[index], Selection(reason=reason, candidates=tried)

    def _tried(self, model: Margin, series: Series) -> Candidate:
        try:
            model = model.for_factor(series.factor)
        except ValueError as error:
            return Candidate(model=model.label, excluded=str(error))
        try:
            found = model.fit(series, Calibration(standard_errors="none"))
        except VolsimError as error:
            return Candidate(model=model.label, excluded=str(error))
        if (criteria := found.criteria(len(series))) is None or found.observed != "changes":
            return Candidate(model=model.label, excluded="it has no likelihood to compare")
        faults = [*found.warnings, *model.cautions(found)]
        return Candidate(
            model=model.label, score=criteria[self.criterion], excluded=next(iter(faults), None)
        )


def _or_auto(*roles: type[Model]) -> Any:
    known = {name: model for role in roles for name, model in registry.models(role).items()}

    def validate(given: Any) -> Model | Auto:
        if given == "auto" or (isinstance(given, Mapping) and given.get("name") == "auto"):
            return Auto.model_validate({} if isinstance(given, str) else given)
        return (
            given
            if isinstance(given, Auto)
            else choose(Model, given, registry.DEFAULT_MARGIN, known)
        )

    return Annotated[
        Model | Auto,
        PlainValidator(
            validate, json_schema_input_type=Union[Literal[*known, "auto"], *known.values(), Auto]
        ),
        PlainSerializer(lambda model: model.model_dump(mode="json")),
    ]


if TYPE_CHECKING:
    MarginOrAuto: TypeAlias = Margin | Auto
    AnyOrAuto: TypeAlias = Margin | Joint | Auto
else:
    MarginOrAuto, AnyOrAuto = _or_auto(Margin), _or_auto(Margin, Joint)
