"""How far today's market, a stress or an assumption may take volatility from its historical level.

Today's volatility is read from the latest changes and never from the model, which is on trial.
"""

from dataclasses import dataclass

import numpy as np

from volsim.numerics.arrays import Vector
from volsim.simulation.scenarios import ScenarioHeader
from volsim.simulation.stress import forced_changes

# Each pair holds half-lives in trading days: that of the weights on past squared changes, and that
# with which their excess over history may fade. A burst passes in months, and a regime in years.
_BURST, _REGIME = (7, 40), (60, 250)
_TRADING_DAYS, _SHORTEST_HALF_LIFE = 252, 3
_UNKNOWN_STATE = 2.0  # the multiple either way, for a fit that keeps no latest changes


@dataclass(frozen=True)
class Today:
    """Volatility up to each horizon that the start justifies, as a multiple of history's."""

    highest: Vector
    lowest: float
    weight: Vector
    """The share of the variance up to each horizon that still depends on a recent burst."""

    @classmethod
    def of(cls, header: ScenarioHeader, name: str, horizons: Vector, shock: float) -> "Today":
        """Measure a factor's state. `shock` is the largest forced move, in standard deviations."""
        fit, stress = header.fit, header.fit.config.stress
        summary, scale = fit.history.factors[name], fit.config.volatility_scale(name)
        starts = [summary.recent]
        if stress and stress.date and fit.past:
            # A model without a volatility state ignores the date, so either start is plausible.
            starts.append(fit.past.recent[list(fit.factors).index(name)])
        periods, long_run = fit.factors[name].periods_per_year, 1.0
        if (assumed := fit.config.assumptions.volatility.get(name)) and summary.moments.std:
            long_run = assumed / periods**0.5 / summary.moments.std
        steps_a_day, usual = min(1.0, periods / _TRADING_DAYS), max(long_run, 1.0)
        highest, lowest, weights = np.full(len(horizons), usual), min(long_run, 1.0), []
        for half_lives in (_BURST, _REGIME):
            memory, fading = (max(days * steps_a_day, _SHORTEST_HALF_LIFE) for days in half_lives)
            weights.append(weight := mean_survival(0.5 ** (1 / fading), horizons))
            ratios = [r for s in starts for r in _variance_ratios(s, summary.moments.std, memory)]
            lowest = min(lowest, min(*ratios, 1) ** 0.5 * min(scale, 1))
            if header.simulation.start == "last":
                # A model's own state may be as high as history's, and a stress multiplies that.
                variance = max(*ratios, usual**2) * scale**2 + (1 - 0.5 ** (1 / memory)) * shock**2
                highest = np.maximum(highest, np.sqrt(weight * variance + (1 - weight) * usual**2))
        return cls(highest, lowest, weights[0])


def mean_survival(rate: float, horizons: Vector) -> Vector:
    """Return the mean of rate^t over the steps t = 0, 1, ... before each horizon."""
    if rate >= 1:
        return np.ones(len(horizons))
    return np.asarray((1 - rate**horizons) / (horizons * (1 - rate)))


def largest_forced_move(header: ScenarioHeader) -> float:
    """Return the largest move that a stress forces, in its factor's usual standard deviations."""
    fit = header.fit
    if not fit.config.stress:
        return 0.0
    deviations = [
        fit.history.factors[name].moments.std
        if factor.has_history
        else factor.properties.get("long_run_volatility") or 0.0
        for name, factor in fit.factors.items()
    ]
    sizes = np.zeros(len(deviations))
    for moves in forced_changes(fit.config.stress, list(fit.factors)).values():
        for index, change in moves.items():
            sizes[index] += abs(change) / deviations[index] if deviations[index] else 0.0
    return float(sizes.max())


def _variance_ratios(recent: list[float], deviation: float, half_life: float) -> list[float]:
    """Return the weighted variance of the latest moves over history's, or a range if it is unknown.

    Unchanged values are left out, so that a halt does not pass for a calm.
    """
    moves = np.array([change for change in reversed(recent) if change])
    if not moves.size or not deviation:
        return [_UNKNOWN_STATE**-2, _UNKNOWN_STATE**2]
    weights = 0.5 ** (np.arange(len(moves)) / half_life)
    return [float(np.average((moves / deviation) ** 2, weights=weights))]
