"""Estimating the memory that a report's exact tails and percentiles take, to refuse one that cannot fit."""

from collections.abc import Sequence

from volsim.analysis.risk.losses import asked_horizons
from volsim.analysis.risk.percentiles import affordable_paths
from volsim.analysis.risk.portfolio import MOST_STANDALONE
from volsim.config.criteria import bounds_of
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core.errors import InputError
from volsim.core.files import size_text
from volsim.data.history import Factor
from volsim.simulation.executor import usable_memory

_VALUE_BYTES = 8
_PATH_VALUES = 2  # a kept path has its loss and its number
_TILTED_SHARE = 0.5  # of the paths, most of which fall into the tail that they are aimed at
_SORTING_COPIES = 2  # a criterion's values are joined, and then sorted
_TAIL_BYTES = 8_000  # a tail's figures and worst paths in the finished report


def report_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> int:
    """Return the bytes that a report's tails and percentiles take at their peak.

    Every tail grows to twice what the lowest level needs before it is pruned, and pruning holds
    one more copy of the tail at hand. A weighted tail needs twice as much.
    """
    risk, portfolio = config.risk, config.portfolio
    horizons = len(asked_horizons(settings, risk).intersection(settings.written_steps))
    drawdowns = int(len(settings.written_steps) == settings.horizon)
    rises = sum(factor.kind == "level" for factor in factors)
    subjects = len(factors) + bool(portfolio)
    tails = (subjects + rises) * horizons + subjects * drawdowns
    held_factors = 0
    if portfolio:
        # A path in the portfolio's tail keeps its factors, and the gains and each part have a tail.
        rows = portfolio.rows
        names = {row.name for row in rows}
        groups = {label for row in rows for label in row.labels.items()}
        parts = len(names) * (len(names) <= MOST_STANDALONE) + min(len(groups), MOST_STANDALONE)
        tails += (1 + parts) * horizons
        held_factors = len(factors) if portfolio.holdings else len(names)
    is_weighted = bool(config.views) or settings.importance_sampling
    values = (_PATH_VALUES + is_weighted) * (tails + 1) + held_factors * (horizons + 1)
    lowest_level = min([*risk.levels, *(limit.level for limit in risk.limits)])
    kept_share = (4 if is_weighted else 2) * (1 - lowest_level)
    if settings.importance_sampling:
        kept_share += _TILTED_SHARE
    kept_paths = settings.paths * min(kept_share, 1)
    tail_bytes = round(kept_paths * values * _VALUE_BYTES) + tails * _TAIL_BYTES
    return tail_bytes + _percentile_values(settings, factors, config) * _VALUE_BYTES


def _percentile_values(settings: Simulation, factors: Sequence[Factor], config: Config) -> int:
    """Return how many values are kept for the table of percentiles and for the criteria."""
    judged = {(bound.factor, bound.horizon) for bound in bounds_of(config.criteria, factors)}
    horizons = asked_horizons(settings, config.risk).union(horizon for _, horizon in judged)
    tabled = len(factors) * len(horizons.intersection(settings.written_steps))
    whole = len(judged) + _SORTING_COPIES if judged else 0
    return tabled * affordable_paths(settings.paths, tabled) + whole * settings.paths


def require_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> None:
    """Raise InputError if a report needs more memory than this process may ever have."""
    needed, usable = report_memory(settings, factors, config), usable_memory()
    if needed > usable:
        raise InputError(
            f"a report on {settings.paths:,} paths needs about {size_text(needed)} of memory for its "
            f"tails, but there is only {size_text(usable)}; use fewer paths, raise the lowest of "
            "risk.levels, or name fewer risk.horizons or criteria"
        )
