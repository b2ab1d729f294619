"""Checks that the sections of a config name the factors rightly."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from volsim.config.assumptions import Premium
from volsim.config.sections import Stress
from volsim.core.errors import no_such_factor, suggestion
from volsim.core.records import problem, problem_at
from volsim.data.history import Factor

if TYPE_CHECKING:
    from volsim.config.settings import Config

_HIGHEST_VOLATILITY = 3.0  # a year; no market keeps this up in the long run


def check_names(given: Iterable[str], names: Sequence[str], *section: str) -> None:
    """Raise a validation problem in a section if it gives a name that is no factor's."""
    for name in given:
        if name not in names:
            raise problem(f"there is no such factor; {suggestion(name, names)}", *section, name)


def check_drifts(config: "Config", factors: Mapping[str, Factor]) -> None:
    """Raise a validation problem if a drift is given to anything but a price, or is given twice."""
    prices = [name for name, factor in factors.items() if factor.kind == "price"]
    stated, assumed = config.simulation.drift, config.assumptions.drift
    for section, drift in (("simulation", stated), ("assumptions", assumed)):
        if isinstance(drift, float) and not {*prices} - config.curve_of.keys():
            raise problem("no factor is a price, so none has a return; remove it", section, "drift")
        given = drift if isinstance(drift, dict) else {}
        check_names(given, list(factors), section, "drift")
        for name in given.keys() - prices:
            message = f"{name} is a level, which has no return; leave it out"
            raise problem(message, section, "drift", name)
    both_flat = isinstance(stated, float) and isinstance(assumed, float)
    if both_flat or (
        isinstance(stated, dict) and stated.keys() & config.assumptions.drift_by_factor
    ):
        raise problem("simulation.drift sets the same returns; keep one", "assumptions", "drift")
    premiums = {
        n: d for n, d in config.assumptions.drift_by_factor.items() if isinstance(d, Premium)
    }
    for name, premium in premiums.items():
        with problem_at("assumptions", "drift", name, "over"):
            if premium.over not in prices:
                cash = (
                    " A curve's cash account needs `write: cash` when it is calibrated"
                    if config.curves
                    else ""
                )
                raise ValueError(
                    f"{premium.over} is not a price; {suggestion(premium.over, prices)}{cash}"
                )
            if premium.over in premiums:
                raise ValueError(f"{premium.over} earns a premium itself; name what that is over")


def check_volatilities(volatilities: Mapping[str, float], factors: Mapping[str, Factor]) -> None:
    """Raise a validation problem at an unknown factor, or at a price's volatility that is in percent."""
    check_names(volatilities, list(factors), "assumptions", "volatility")
    for name, volatility in volatilities.items():
        if factors[name].kind == "price" and volatility > _HIGHEST_VOLATILITY:
            message = f"give a price's volatility as a fraction, such as {volatility / 100:g}"
            raise problem(message, "assumptions", "volatility", name)


def check_correlations(pairs: object, names: Sequence[str], section: str) -> None:
    """Raise a validation problem if a section's correlations name an unknown factor, or one twice."""
    if isinstance(pairs, dict):
        check_names(pairs, names, section, "correlation")
        for name, others in pairs.items():
            check_names(others, [n for n in names if n != name], section, "correlation", name)


def check_stress(config: "Config", stress: Stress, factors: Mapping[str, Factor]) -> None:
    """Raise a validation problem if a stress names an unknown factor, or an impossible move."""
    names, derived = list(factors), config.derived_columns
    if isinstance(stress.volatility_scale, dict):
        scalable = [*(name for name in names if name not in config.curve_of), *config.curves]
        for name in stress.volatility_scale.keys() & config.curve_of.keys():
            message = f"a curve is scaled as a whole; name {config.curve_of[name]}"
            raise problem(message, "stress", "volatility_scale", name)
        check_names(stress.volatility_scale, scalable, "stress", "volatility_scale")
    check_correlations(stress.correlation, names, "stress")
    seen = set()
    for index, move in enumerate(stress.moves):
        with problem_at("stress", "moves", index):
            if move.factor not in factors:
                raise ValueError(no_such_factor(move.factor, names))
            if move.factor in derived:
                raise ValueError(f"{move.factor} follows from its curve; move a tenor")
            if move.change is None and factors[move.factor].kind == "level":
                raise ValueError(f"{move.factor} is a level, which has no return; give `change`")
            if (move.factor, move.step) in seen:
                raise ValueError(f"{move.factor} is moved twice at step {move.step}; keep one")
        seen.add((move.factor, move.step))
