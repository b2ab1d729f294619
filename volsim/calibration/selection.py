"""Choosing a factor's model for `model: auto`, by an information criterion."""

from collections.abc import Collection, Mapping
from functools import partial

from volsim.calibration.fit import Selection, SelectionScore
from volsim.config.auto import Auto
from volsim.config.compatibility import needed_features
from volsim.config.recommended import reverting_models
from volsim.config.settings import Config
from volsim.core.errors import NumericalError, VolsimError, error_context
from volsim.data.history import History, Series
from volsim.models.base.features import Feature
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.multivariate import Mapper
from volsim.models.base.parameters import Calibration
from volsim.models.continuous.reverting.jumps import VasicekJumps
from volsim.models.continuous.reverting.vasicek import Vasicek


def resolve_auto(
    config: Config, history: History, mapper: Mapper = map
) -> tuple[Config, dict[str, Selection]]:
    """Choose a model for each factor that the config leaves to `auto`.

    Returns the config with those choices under `factors`, and each factor's selection.
    """
    undecided = [s for s in history.series if isinstance(config.model_of(s.factor.name), Auto)]
    chosen, selections = dict(config.factors), {}
    needed = needed_features(config, history.factors) if undecided else {}
    for name, model, selection in mapper(partial(_select_in_context, config, needed), undecided):
        chosen[name], selections[name] = model, selection
    return config.model_copy(update={"factors": chosen}), selections


def _select_in_context(
    config: Config, needed: Mapping[str, Collection[Feature]], series: Series
) -> tuple[str, MarginalModel, Selection]:
    name = series.factor.name
    auto = config.model_of(name)
    assert isinstance(auto, Auto)
    with error_context(name):
        return name, *select(auto, series, needed[name])


def select(
    auto: Auto, series: Series, needed: Collection[Feature] = ()
) -> tuple[MarginalModel, Selection]:
    """Return the candidate with the lowest criterion among those that are fit to simulate from.

    Mean-reverting models join the default candidates of a level and of a VIX-like series, a spread
    or a rate, if they support the `needed` features.
    """
    candidates, expected_to_revert = list(auto.candidates), False
    if auto.has_default_candidates:
        reverting = reverting_models(series)
        expected_to_revert = bool(reverting)
        if not reverting and series.factor.kind == "level":
            reverting = [VasicekJumps(), Vasicek()]
        candidates += [model for model in reverting if all(map(model.supports, needed))]
    scores = [_score(model, series, auto.criterion) for model in candidates]
    if expected_to_revert:
        scores = _without_wanderers(candidates, scores)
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
    return candidates[best], Selection(reason=reason, candidates=scores)


def _without_wanderers(
    candidates: list[MarginalModel], scores: list[SelectionScore]
) -> list[SelectionScore]:
    """Exclude the models that do not revert, if one that does is usable.

    A usable one has rejected a random walk. The criterion scores single steps, over which
    reversion hardly shows, and would choose a model whose long paths wander off.
    """
    pairs = list(zip(candidates, scores, strict=True))
    if not any(model.level_dependent and not entry.excluded for model, entry in pairs):
        return scores
    update = {"excluded": "the level reverts to a mean, and this model's paths do not"}
    return [
        entry if model.level_dependent or entry.excluded else entry.model_copy(update=update)
        for model, entry in pairs
    ]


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
