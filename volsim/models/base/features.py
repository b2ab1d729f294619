"""The features of a simulation that some models support and others do not.

A model lists its own in `Model.features`, and `config.compatibility` checks a config against them.
"""

from enum import StrEnum


class Feature(StrEnum):
    """A feature of a simulation. Its value is the config key that asks for it."""

    SUBSTEPS = "simulation.substeps"
    DRIFT = "simulation.drift"
    LONG_RUN_VOLATILITY = "assumptions.volatility"
    STATIONARY_START = "simulation.start"
    IMPORTANCE_SAMPLING = "simulation.importance_sampling"
    STRESS_DATE = "stress.date"
    VOLATILITY_SCALE = "stress.volatility_scale"
    FORCED_MOVES = "stress.moves"
    CORRELATION_STRESS = "stress.correlation"


CONSTANT_VOLATILITY = frozenset(
    {Feature.DRIFT, Feature.STATIONARY_START, Feature.IMPORTANCE_SAMPLING, Feature.FORCED_MOVES}
)
"""What a model of returns supports if past returns do not move its volatility."""

DYNAMIC_VOLATILITY = CONSTANT_VOLATILITY | {Feature.STRESS_DATE, Feature.VOLATILITY_SCALE}
"""What a model of returns supports if they do, so that it has a volatility state to stress."""
