"""The one place that checks whether a config's models support the simulation that it asks for.

It needs no fit. So `run` refuses an incompatible config before fitting, `calibrate` warns of it,
and `simulate` refuses it. What depends on the fitted parameters, such as a persistence of one under
a stationary start, can only be refused once they are known.
"""

from collections.abc import Iterator, Sequence

from volsim.config.auto import Auto
from volsim.config.sections import Stress
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.data.history import Factor
from volsim.models.base.features import Feature
from volsim.models.base.model import Model

# What is wrong with a model that lacks a feature, and what to do about it. A model without
# `STRESS_DATE` is not refused, since the date may be meant for the other factors.
_OBSTACLES = {
    Feature.SUBSTEPS: "has no values between observations; use kallsen_taqqu or a diffusion, "
    "such as gbm with normal innovations",
    Feature.DRIFT: "sets the expected return itself; leave it out",
    Feature.LONG_RUN_VOLATILITY: "has no long-run volatility to set; leave it out, or use a model "
    "such as component",
    Feature.STATIONARY_START: "has no long-run distribution; set simulation.start: last",
    Feature.IMPORTANCE_SAMPLING: "has no shocks to shift towards the losses; turn it off, or use "
    "marginal models with a dependence",
    Feature.VOLATILITY_SCALE: "has no volatility state to scale; leave it out, or use a model "
    "such as gjr",
    Feature.FORCED_MOVES: "cannot respond to a forced move; use marginal models with a dependence",
    Feature.CORRELATION_STRESS: "has no correlations to set; use marginal models with the "
    "dependence ccc or dcc",
}


def require_compatible(config: Config, factors: Sequence[Factor]) -> None:
    """Refuse a config whose simulation cannot be run, and give the first reason."""
    for reason in incompatibilities(config, factors):
        raise InputError(reason)


def incompatibilities(config: Config, factors: Sequence[Factor]) -> Iterator[str]:
    """Yield each reason why the config's simulation cannot be run with its models."""
    stress = config.stress or Stress()
    yield from _conflicting_settings(config, stress, factors)
    for feature, affected in _requested(config, stress, factors).items():
        for factor in affected:
            choices = _choices(config, factor)
            if not any(model.supports(feature) for model in choices):
                label = choices[0].label if len(choices) == 1 else "every candidate of auto"
                yield f"{feature}: {label} for {factor.name} {_OBSTACLES[feature]}"
                break
    dependence = config.dependence_model(factors)
    asked = {
        "stress": stress.correlation is not None,
        "assumptions": config.assumptions.correlation,
    }
    for section in filter(asked.get, asked):
        if not dependence.supports(Feature.CORRELATION_STRESS):
            yield f"{section}.correlation: {dependence.label} {_OBSTACLES[Feature.CORRELATION_STRESS]}"


def needed_features(config: Config, factors: Sequence[Factor]) -> dict[str, set[Feature]]:
    """Return the features that each factor's model has to support, by the factor's name."""
    needed: dict[str, set[Feature]] = {factor.name: set() for factor in factors}
    for feature, affected in _requested(config, config.stress or Stress(), factors).items():
        for factor in affected:
            needed[factor.name].add(feature)
    return needed


def _choices(config: Config, factor: Factor) -> Sequence[Model]:
    """Return a factor's model, or the models that `auto` has yet to choose among."""
    model = config.model_of(factor.name)
    return model.candidates if isinstance(model, Auto) else [model]


def _requested(
    config: Config, stress: Stress, factors: Sequence[Factor]
) -> dict[Feature, Sequence[Factor]]:
    """Return, for each feature, the factors whose models have to support it."""
    simulation, moved = config.simulation, {move.factor for move in stress.moves}
    return {
        Feature.SUBSTEPS: factors if simulation.substeps > 1 else [],
        Feature.DRIFT: [factors[index] for index in config.drift_plans(factors)],
        Feature.LONG_RUN_VOLATILITY: [
            f for f in factors if f.name in config.assumptions.volatility
        ],
        Feature.STATIONARY_START: factors if simulation.start == "stationary" else [],
        Feature.IMPORTANCE_SAMPLING: factors if simulation.importance_sampling else [],
        Feature.VOLATILITY_SCALE: [f for f in factors if config.volatility_scale(f.name) != 1],
        Feature.FORCED_MOVES: [factor for factor in factors if factor.name in moved],
    }


def _conflicting_settings(
    config: Config, stress: Stress, factors: Sequence[Factor]
) -> Iterator[str]:
    """Yield the combinations of settings that cannot be simulated."""
    simulation = config.simulation
    choices = {factor.name: _choices(config, factor) for factor in factors}
    for move in stress.moves:
        if move.step > simulation.horizon:
            yield f"stress.moves: step {move.step} lies beyond the horizon of {simulation.horizon}"
    if simulation.start == "stationary":
        if stress.date or stress.volatility_scale != 1:
            yield "a stationary start forgets the stressed state; set simulation.start: last"
        if any(all(m.level_dependent for m in choices[move.factor]) for move in stress.moves):
            yield (
                "stress.moves: a mean-reverting level is moved from today's; set "
                "simulation.start: last"
            )
    if simulation.realized and not any(m.measures for models in choices.values() for m in models):
        yield (
            "simulation.realized: no model here simulates realized measures; turn it off, or "
            "fit one to data.realized"
        )
