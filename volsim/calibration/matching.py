"""The checks that an earlier fit suits the data and the models that it is used with."""

from collections.abc import Iterator, Sequence
from typing import Any

from volsim.calibration.fit import Fit
from volsim.config.settings import Config
from volsim.core.errors import InputError, listing
from volsim.data.history import Factor
from volsim.models.base.model import Model
from volsim.models.base.multivariate import MultivariateModel


def require_same_factors(fit: Fit, factors: Sequence[Factor]) -> None:
    """Refuse data whose factors differ from a fit's in name, order, kind or frequency."""
    if difference := next(_factor_differences(fit.risk_factors, factors), None):
        raise InputError(f"{difference}; calibrate afresh")


def _factor_differences(fitted: Sequence[Factor], factors: Sequence[Factor]) -> Iterator[str]:
    """Describe how the data's factors differ from a fit's, starting with the gravest difference."""
    in_fit, in_data = ({factor.name for factor in side} for side in (fitted, factors))
    unmatched = []
    if added := [factor.name for factor in factors if factor.name not in in_fit]:
        unmatched.append(f"the data hold {listing(added)}, which the fit lacks")
    if missing := [factor.name for factor in fitted if factor.name not in in_data]:
        unmatched.append(f"the fit holds {listing(missing)}, which the data lack")
    if unmatched:
        yield ", and ".join(unmatched)
        return
    for position, (old, new) in enumerate(zip(fitted, factors, strict=True), start=1):
        if new.name != old.name:
            yield (
                f"the order of the factors differs: number {position} is {new.name} in the data, "
                f"but {old.name} in the fit"
            )
        elif new.kind != old.kind:
            yield f"{new.name} is a {new.kind} in the data, but a {old.kind} in the fit"
        elif new.periods_per_year != old.periods_per_year:
            yield (
                f"{new.name} has {new.periods_per_year:g} periods a year in the data, "
                f"but {old.periods_per_year:g} in the fit"
            )


def require_same_models(fitted: MultivariateModel[Any], asked: MultivariateModel[Any]) -> None:
    """Refuse to reuse a fit if the config asks for another model of a factor or the dependence."""
    subjects = [*(factor.name for factor in asked.factors), "the dependence"]
    old_models, new_models = (
        [*side.factor_models, side.dependence_model] for side in (fitted, asked)
    )
    differences: dict[str, list[str]] = {}
    for subject, old, new in zip(subjects, old_models, new_models, strict=True):
        if old != new:
            differences.setdefault(_model_difference(old, new), []).append(subject)
    if differences:
        (difference, affected), *others = differences.items()
        also = listing(subject for _, group in others for subject in group)
        rest = f", and the models of {also} differ too" if others else ""
        raise InputError(f"{listing(affected)}: {difference}{rest}; calibrate afresh")


def _model_difference(old: Model, new: Model) -> str:
    """Describe how the model in the config differs from the one in the reused fit."""
    if old.label != new.label or old.fixed == new.fixed:
        return f"the config asks for {new.label}, but the reused fit is of {old.label}"
    name = next(
        name for name in new.fixed | old.fixed if new.fixed.get(name) != old.fixed.get(name)
    )
    in_config, in_fit = (
        f"fixed at {model.fixed[name]}" if name in model.fixed else "estimated"
        for model in (new, old)
    )
    return f"{name} is {in_config} in the config, but {in_fit} in the reused fit"


def require_same_curves(earlier: Config, config: Config) -> None:
    """Refuse curves whose fitted parts differ. Only `long_run` may change without a new fit."""
    for name in sorted(earlier.curves.keys() | config.curves.keys()):
        before, now = (dict(each.curves.get(name, {})) for each in (earlier, config))
        for key in {**before, **now}:
            if key != "long_run" and before.get(key) != now.get(key):
                raise InputError(
                    f"curves.{name}.{key} differs from the reused fit's; calibrate afresh"
                )
