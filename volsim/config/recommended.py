"""The model that suits a series, to judge by its name and its values and without a fit."""

import math

import numpy as np

from volsim.data.history import Series
from volsim.data.markets import looks_like_exchange_rate, looks_like_volatility
from volsim.data.rates import looks_like_rate, looks_like_spread
from volsim.models.base.marginal import MarginalModel
from volsim.models.continuous.reverting.cir import Cir
from volsim.models.continuous.reverting.exp_vasicek import ExpVasicek
from volsim.models.continuous.reverting.jumps import ExpVasicekJumps, VasicekJumps
from volsim.models.continuous.reverting.mean_reverting import MeanReverting
from volsim.models.continuous.reverting.vasicek import Vasicek
from volsim.models.garch.component.model import ComponentVolatility

# Jumps cannot be told from the diffusion in longer steps, and lock onto values that often repeat.
_FEWEST_STEPS_A_YEAR, _MOST_UNCHANGED = 50, 1 / 3
# How many percentage points a rate's floor lies below zero, or below its lowest negative value. The
# logarithm needs more room than the square root, or moves near the floor inflate its volatility.
_ROOM_FOR_LOGARITHM, _ROOM_FOR_ROOT = 3, 1
# A year, which is a half-life of seven years. Decades of US Treasury yields give 0.05 to 0.18.
_RATE_SPEED = 0.1
_NEAR_ZERO = 0.1  # of a spread's median; one that has been lower may well cross zero


def recommended_model(series: Series, from_returns: bool = False) -> MarginalModel:
    """Return the model that `init` writes. Levels that were built from returns are not taken to revert."""
    if not from_returns and (reverting := reverting_models(series)):
        return _anchored(reverting[0], series)
    return ComponentVolatility(prior="symmetric" if looks_like_exchange_rate(series) else "auto")


def reverting_models(series: Series) -> list[MeanReverting]:
    """Return the mean-reverting models of a VIX-like series, a spread or a rate, the best first.

    They take the factor's kind as it is. Any other series gets none.
    """
    name, levels = series.factor.name, series.levels
    is_rate = looks_like_rate(name, levels)
    if not (is_rate or looks_like_volatility(series)):
        return []
    models: list[MeanReverting]
    if series.factor.kind == "price" or not is_rate:
        models = [ExpVasicekJumps(), ExpVasicek()]
    elif not looks_like_spread(name):
        models = [
            ExpVasicekJumps(shift=_shift(series, _ROOM_FOR_LOGARITHM)),
            Cir(shift=_shift(series, _ROOM_FOR_ROOT)),
        ]
    elif levels.min() > _NEAR_ZERO * abs(np.median(levels)):
        models = [ExpVasicekJumps(), Cir()]
    else:
        models = [VasicekJumps(), Vasicek()]
    shows_jumps = (
        series.factor.periods_per_year >= _FEWEST_STEPS_A_YEAR
        and np.mean(series.changes == 0) <= _MOST_UNCHANGED
    )
    return models if shows_jumps else models[::-1]


def _anchored(model: MeanReverting, series: Series) -> MeanReverting:
    """Hold the mean of a rate or a spread at history's, and a rate's speed at a usual value.

    A history holds too few cycles to estimate them. Left free, the mean follows the sample's trend
    to levels that were never seen, and each tenor of a curve gets another speed.
    """
    name = series.factor.name
    if not looks_like_rate(name, series.levels):
        return model
    fixed = {"mean": float(f"{model.coordinate(series).levels.mean():.4g}")}
    if not looks_like_spread(name):
        fixed["speed"] = _RATE_SPEED
    return model.model_copy(update={"fixed": fixed})


def is_in_decimals(rate: Series) -> bool:
    """Tell whether a rate is written as 0.05, and not as 5 percent."""
    volatility = rate.changes.std() * rate.factor.periods_per_year**0.5
    # A rate in percent can stay below 0.3 for years, but then still moves by over 0.03 a year.
    return bool(abs(rate.levels).max() < 0.3 and volatility < 0.03)


def _shift(series: Series, room: int) -> float:
    """Return a shift of whole percentage points in the rate's own unit, which is percent or decimal."""
    points_a_unit = 100 if is_in_decimals(series) else 1
    return (room + math.ceil(max(0, -series.levels.min() * points_a_unit))) / points_a_unit
