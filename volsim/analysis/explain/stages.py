"""The way from one run to another, changing one thing at a time."""

from dataclasses import dataclass
from typing import Any

from volsim.analysis.explain.report import Cause
from volsim.analysis.explain.runs import VIEWS, Run
from volsim.calibration.fit import Fit
from volsim.calibration.no_history import with_config
from volsim.config.compatibility import incompatibilities
from volsim.config.portfolio import Portfolio, Position
from volsim.config.sections import Risk, Simulation
from volsim.core.errors import InputError, listing
from volsim.data.vocabulary import folded
from volsim.portfolio.holdings import holdings_of
from volsim.portfolio.today import today_of_fit
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation.scenarios import Scenarios


@dataclass(frozen=True)
class Stage:
    """A portfolio under the paths of a fit."""

    cause: Cause
    """What the change from the stage before is due to."""
    fit: Fit
    portfolio: Portfolio

    def valuation(self, pricing: Pricing | None) -> Valuation:
        """Value the positions alone. Limits, groups and a benchmark may name what a stage lacks."""
        portfolio = self.portfolio.model_copy(update={"group_by": [], "benchmark": {}})
        config = self.fit.config.model_copy(update={"portfolio": portfolio, "risk": Risk()})
        return Valuation(config, today_of_fit(self.fit, config), pricing)


def stages(old: Run, new: Run, pricing: Pricing | None) -> tuple[list[Stage], list[str]]:
    """Return the stages from the old run to the new, and warnings of what they cannot keep apart.

    The positions change first, since the old ones may have matured by the new date. New ones that
    the old market cannot value join at the end.
    """
    first, last, warnings = _bare(old), _bare(new), []
    common = _valued_in(first, new, pricing)
    if len(common.rows) < len(new.portfolio.rows):
        sources = {row.source for row in common.rows}
        late = listing({row.name: None for row in new.portfolio.rows if row.source not in sources})
        warnings.append(
            f"the market of {old.folder} cannot value {late}, so the risk that this adds is measured in "
            f"that of {new.folder}, and counts as positions"
        )
    if list(first.factors) != list(last.factors):
        warnings.append(
            "the runs differ in their factors or in the order of these, so their models cannot share "
            "random numbers, and the model's part includes Monte Carlo error"
        )
    suits_new_model = not incompatibilities(_under(last, old.settings).config, last.risk_factors)
    settings = old.settings if suits_new_model else new.settings
    before, after = _under(first, settings), _under(last, settings)
    moved = _at_levels_of(before, after)
    try:
        moved.multivariate_model().check_sections(moved.parts, moved.state)
    except ValueError as error:
        raise InputError(
            f"the model of {old.folder} cannot start from the levels of {new.folder} ({error}); run both "
            "with a floor or a shift that allows them"
        ) from None
    try:
        remodelled = _with_views_of(after, before)
    except (ValueError, InputError) as error:
        remodelled = after
        warnings.append(
            f"the stress and the assumptions of {old.folder} do not apply to the model of {new.folder} "
            f"({error}), so the model's part includes their change"
        )
    chain = [
        Stage("unexplained", first, old.portfolio),
        Stage("simulation", before, old.portfolio),
        Stage("positions", before, common),
        Stage("market", moved, common),
        Stage("model", remodelled, common),
        Stage("assumptions", after, common),
        Stage("positions", after, new.portfolio),
        Stage("simulation", last, new.portfolio),
    ]
    return chain, warnings


def _configured(fit: Fit, **sections: Any) -> Fit:
    return fit.model_copy(update={"config": fit.config.model_copy(update=sections)})


def _bare(run: Run) -> Fit:
    """Return a run's fit with its seed, and without the sections that do not shape its paths."""
    return _configured(run.fit, simulation=run.settings, portfolio=None, risk=Risk(), criteria=[])


def _under(fit: Fit, settings: Simulation) -> Fit:
    """Give a fit other settings of the simulation, but for the drift, which is an assumption."""
    drift = fit.config.simulation.drift
    return _configured(fit, simulation=settings.model_copy(update={"drift": drift}))


def _valued_in(fit: Fit, new: Run, pricing: Pricing | None) -> Portfolio:
    """Return as much of a run's portfolio as another fit's market can value."""
    known = set(map(folded, fit.factors))
    rates = {pair: name for pair, name in new.portfolio.fx.items() if folded(name) in known}
    portfolio = new.portfolio.model_copy(update={"fx": rates, "currency": new.reported.currency})
    config = fit.config.model_copy(update={"portfolio": portfolio})
    today = today_of_fit(fit, config)

    def can_value(row: Position) -> bool:
        try:
            holdings_of(config, [row], today, pricing or {})
        except InputError:
            return False
        return True

    if not (rows := list(filter(can_value, portfolio.rows))):
        raise InputError(
            f"the older market can value none of the positions of {new.folder}, so the runs have nothing "
            "in common; run the older config again with the factors that these need"
        )
    return portfolio.model_copy(update={"positions": {}, "holdings": rows})


def _at_levels_of(fit: Fit, later: Fit) -> Fit:
    """Move a fit to another's date and levels. A mean-reverting model then starts from the new level."""
    factors = {}
    for name, factor in fit.factors.items():
        level = later.factors.get(name, factor).last
        state = {**factor.state, "level": level} if "level" in factor.state else factor.state
        factors[name] = factor.model_copy(update={"last": level, "state": state})
    moved = fit.model_copy(update={"factors": factors})
    if (date := later.clock.last_date) == fit.clock.last_date:
        return moved
    dated = {
        name: factor.model_copy(update={"last_date": date}) for name, factor in factors.items()
    }
    start_date = later.config.assumptions.start_date
    assumptions = fit.config.assumptions.model_copy(update={"start_date": start_date})
    return _configured(moved.model_copy(update={"factors": dated}), assumptions=assumptions)


def _with_views_of(fit: Fit, earlier: Fit) -> Fit:
    """Give a fit the stress and the assumptions of another. Raises an error if they do not suit it."""
    config, views = fit.config, earlier.config
    curves = {
        name: curve.model_copy(update={"long_run": views.curves.get(name, curve).long_run})
        for name, curve in config.curves.items()
    }
    stated = {key: getattr(views.assumptions, key) for key in VIEWS}
    config = config.model_copy(
        update={
            "stress": views.stress,
            "assumptions": config.assumptions.model_copy(update=stated),
            "simulation": views.simulation,
            "curves": curves,
        }
    )
    if config == fit.config:
        return fit
    config.check(fit.risk_factors)
    changed = with_config(fit, config)
    plain = config.simulation.model_copy(update={"importance_sampling": False})
    Scenarios(changed, plain)  # which refuses what the model does not support
    return changed
