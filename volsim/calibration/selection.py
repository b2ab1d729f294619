"""Choosing a factor's model for `model: auto`, by an information criterion."""

from functools import partial

from volsim.config.auto import Auto
from volsim.config.settings import Config
from volsim.core.errors import NumericalError, VolsimError, error_context
from volsim.core.records import Record
from volsim.data.history import History, Series
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.multivariate import Mapper
from volsim.models.base.parameters import Calibration


class SelectionScore(Record):
    """One candidate's information criterion, and the reason if it could not be chosen."""

    model: str
    score: float | None = None
    excluded: str | None = None


class Selection(Record):
    """Why `auto` chose a model, and how each candidate fared."""

    reason: str
    candidates: list[SelectionScore]


def resolve_auto(
    config: Config, history: History, mapper: Mapper = map
) -> tuple[Config, dict[str, Selection]]:
    """Choose a model for each factor that the config leaves to `auto`.

    Returns the config with those choices under `factors`, and each factor's selection.
    """
    undecided = [s for s in history.series if isinstance(config.model_of(s.factor.name), Auto)]
    chosen, selections = dict(config.factors), {}
    for name, model, selection in mapper(partial(_select_in_context, config), undecided):
        chosen[name], selections[name] = model, selection
    return config.model_copy(update={"factors": chosen}), selections


def _select_in_context(config: Config, series: Series) -> tuple[str, MarginalModel, Selection]:
    name = series.factor.name
    auto = config.model_of(name)
    assert isinstance(auto, Auto)
    with error_context(name):
        return name, *select(auto, series)


def select(auto: Auto, series: Series) -> tuple[MarginalModel, Selection]:
    """Return the candidate with the lowest criterion among those that are fit to simulate from."""
    scores = [_score(model, series, auto.criterion) for model in auto.candidates]
    ranked = sorted(
        (entry.score, index)
        for index, entry in enumerate(scores)
        if entry.score is not None and not entry.excluded
    )
    if not ranked:
        raise NumericalError(
            f"auto found no usable model ({scores[0].model}: {scores[0].excluded}); name one"
        )
    (lowest, best), *others = ranked
    reason = (
        f"{scores[best].model} has the lowest {auto.criterion.upper()} "
        f"of {len(ranked)} usable models"
    )
    if others:
        next_lowest, runner_up = others[0]
        reason += f", {next_lowest - lowest:.1f} below {scores[runner_up].model}"
    return auto.candidates[best], Selection(reason=reason, candidates=scores)


def _score(model: MarginalModel, series: Series, criterion: str) -> SelectionScore:
    """Fit one candidate. Any warning about its fit excludes it."""
    try:
        model = model.for_factor(series.factor)
    except ValueError as error:
        return SelectionScore(model=model.label, excluded=str(error))
    try:
        estimate = model.fit(series, Calibration(standard_errors="none"))
    except VolsimError as error:
        return SelectionScore(model=model.label, excluded=str(error))
    if (criteria := estimate.criteria(len(series))) is None or estimate.observed != "changes":
        return SelectionScore(model=model.label, excluded="it has no likelihood to compare")
    faults = [*estimate.warnings, *model.cautions(estimate)]
    return SelectionScore(
        model=model.label, score=criteria[criterion], excluded=next(iter(faults), None)
    )
