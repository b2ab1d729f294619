"""Estimating the memory that a report's exact tails and percentiles take, to refuse one that cannot fit."""

from collections.abc import Sequence

from volsim.analysis.risk.losses import asked_horizons, confidence_levels
from volsim.analysis.risk.percentiles import affordable_paths, tail_level
from volsim.analysis.risk.portfolio_plan import MOST_STANDALONE
from volsim.analysis.risk.worst_losses import MOST_KEPT_WHOLE, TailPlan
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
_TILTED_WEIGHT = 1 / (1 - _TILTED_SHARE)
_TAIL_BYTES = 8_000  # a tail's figures and worst paths in the finished report


def report_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> int:
    """Return the bytes that a report's tails and percentiles take at their peak.

    Pruning holds one more copy of the tail at hand.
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
    kept = values * _kept_paths(settings, confidence_levels(risk), is_weighted)
    bounds = bounds_of(config.criteria, factors)
    for bound in bounds:
        level = tail_level(bound.percentile)
        kept += (_PATH_VALUES + is_weighted) * _kept_paths(settings, (level,), is_weighted)
    tabled_horizons = asked_horizons(settings, risk).union(bound.horizon for bound in bounds)
    tabled = len(factors) * len(tabled_horizons.intersection(settings.written_steps))
    kept += tabled * affordable_paths(settings.paths, tabled)
    if portfolio:
        kept += horizons * affordable_paths(settings.paths, horizons)
    return round(kept * _VALUE_BYTES) + tails * _TAIL_BYTES


def _kept_paths(settings: Simulation, levels: tuple[float, ...], is_weighted: bool) -> float:
    """Return the most paths that one tail holds: twice those that it needs, as it waits to be pruned."""
    share = 1 - levels[0]
    plan = TailPlan(settings.paths, levels, _TILTED_WEIGHT if settings.importance_sampling else 1)
    whole, windows = settings.paths * share * (1 + is_weighted), 2 * plan.margins(plan.sizes).sum()
    if settings.importance_sampling:
        whole, windows = whole + settings.paths * _TILTED_SHARE / 2, windows * _TILTED_SHARE / share
    return min(settings.paths, 2 * min(whole, max(MOST_KEPT_WHOLE, windows)))


def require_memory(settings: Simulation, factors: Sequence[Factor], config: Config) -> None:
    """Raise InputError if a report needs more memory than this process may ever have."""
    needed, usable = report_memory(settings, factors, config), usable_memory()
    if needed > usable:
        raise InputError(
            f"a report on {settings.paths:,} paths needs about {size_text(needed)} of memory for its "
            f"tails, but there is only {size_text(usable)}; use fewer paths, raise the lowest of "
            "risk.levels, or name fewer risk.horizons or criteria"
        )
