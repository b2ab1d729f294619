"""Estimating the memory that a report's exact tails take, to refuse one that cannot fit."""

from collections.abc import Sequence

from volsim.analysis.risk.losses import asked_horizons
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.core.files import size_text
from volsim.data.history import Factor
from volsim.simulation.executor import usable_memory

_VALUE_BYTES = 8
_PATH_VALUES = 2  # a kept path has its loss and its number
_TAIL_BYTES = 8_000  # a tail's figures and worst paths in the finished report


def report_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> int:
    """Return the bytes that a report's tails take at their peak.

    Every tail grows to twice what the lowest level needs before it is pruned, and pruning holds
    one more copy of the tail at hand.
    """
    risk, portfolio = config.risk, config.portfolio
    horizons = len(asked_horizons(settings, risk).intersection(settings.written_steps))
    drawdowns = int(len(settings.written_steps) == settings.horizon)
    rises = sum(factor.kind == "level" for factor in factors)
    subjects = len(factors) + bool(portfolio)
    tails = (subjects + rises) * horizons + subjects * drawdowns
    positions = len(portfolio.positions) if portfolio else 0
    values = _PATH_VALUES * (tails + 1) + positions * (horizons + 1)
    lowest_level = min([*risk.levels, *(limit.level for limit in risk.limits)])
    kept_paths = settings.paths * min(2 * (1 - lowest_level), 1)
    return round(kept_paths * values * _VALUE_BYTES) + tails * _TAIL_BYTES


def require_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> None:
    """Raise InputError if a report needs more memory than this process may ever have."""
    needed, usable = report_memory(settings, factors, config), usable_memory()
    if needed > usable:
        raise InputError(
            f"a report on {settings.paths:,} paths needs about {size_text(needed)} of memory for its "
            f"tails, but there is only {size_text(usable)}; use fewer paths, raise the lowest of "
            "risk.levels, or name fewer risk.horizons"
        )
