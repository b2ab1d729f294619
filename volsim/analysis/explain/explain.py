"""Measuring each stage between two runs on common random numbers, and adding up the differences."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np

from volsim.analysis.explain import runs
from volsim.analysis.explain.report import Attribution, Cause, Explanation
from volsim.analysis.explain.runs import Run
from volsim.analysis.explain.stages import Stage, stages
from volsim.analysis.risk.aim import tilt_for
from volsim.analysis.risk.losses import LossAccumulator
from volsim.analysis.risk.origin import PathOrigin
from volsim.analysis.risk.source import ScenarioSource
from volsim.analysis.risk.weights import Weights
from volsim.analysis.risk.worst_losses import TailPlan
from volsim.calibration.fit import Fit
from volsim.core.errors import error_context, listing
from volsim.core.progress import UNWATCHED
from volsim.core.version import __version__
from volsim.numerics.arrays import Matrix
from volsim.portfolio.valuation import Pricing, Valuation
from volsim.simulation.executor import in_order
from volsim.simulation.tilt import Tilt

Figures: TypeAlias = dict[tuple[int, float], tuple[float, float]]
"""VaR and ES by horizon and level."""
_MEASURES: tuple[Literal["var", "es"], ...] = "var", "es"
_ROUNDING = 1e-9  # a figure that is this close to its report's differs only by the order of a sum


def explain(
    old: Run,
    new: Run,
    threads: int,
    progress: Callable[[int, int], None],
    pricing: Pricing | None = None,
) -> Explanation:
    """Attribute the change in each VaR and ES that both runs report."""
    runs.require_comparable(old, new)
    ends = []
    for run in (old, new):
        with error_context(run.folder):
            ends.append(Stage("positions", run.fit, run.portfolio).valuation(pricing))
    keys = sorted(old.figures.keys() & new.figures.keys())
    chain, warnings = stages(old, new, pricing)
    measured: list[Figures] = []
    tilted = zip(chain, _tilts(chain, old, new, pricing), strict=True)
    for (fit, tilt), alike in itertools.groupby(tilted, lambda pair: (pair[0].fit, pair[1])):
        with error_context(f"between {old.folder} and {new.folder}"):
            valuations = [stage.valuation(pricing) for stage, _ in alike]
            measured += _measure(fit, tilt, valuations, keys, threads)
        progress(len(measured), len(chain))
    for run, figures in ((old, measured[0]), (new, measured[-1])):
        if not all(np.allclose(figures[key], run.figures[key], _ROUNDING, 0) for key in keys):
            warnings.append(
                f"the fit in {run.folder} does not reproduce its report, and the difference is shown as "
                "unexplained; was a file replaced, or written by another version or pricing function?"
            )
    clock = new.fit.clock
    if unmatched := sorted(old.figures.keys() ^ new.figures.keys()):
        names = listing(
            (f"{100 * level:g}% over {clock.in_words(step)}" for step, level in unmatched), most=4
        )
        warnings.append(f"only one run has VaR and ES at {names}, so these are left out")
    causes = [stage.cause for stage in chain]
    return Explanation(
        version=__version__,
        old=old.summary(ends[0].value),
        new=new.summary(ends[1].value),
        currency=new.reported.currency or old.reported.currency,
        warnings=warnings,
        model_change=runs.model_change(old.fit, new.fit),
        changes=[
            _attribution(key, measure, causes, [old.figures, *measured, new.figures])
            for key in keys
            for measure in _MEASURES
        ],
        positions=runs.position_changes(old.portfolio, new.portfolio),
        factors=runs.factor_changes(old.fit, new.fit, {*ends[0].held, *ends[1].held}),
        settings=runs.setting_changes(old, new),
        horizon_names=clock.names([1, *(horizon for horizon, _ in keys)]),
    )


def _tilts(
    chain: Sequence[Stage], old: Run, new: Run, pricing: Pricing | None
) -> list[Tilt | None]:
    """Return the tilt of each stage's paths, or None for plain paths.

    The stages keep the old run's tilt wherever it applies, so that they share their random numbers.
    Only the last takes the new run's, so the noise of that change counts as the simulation's.
    """
    old_tilt = tilt_for(old.fit, pricing)
    shared = [
        old_tilt
        if stage.fit.config.simulation.importance_sampling
        and list(stage.fit.factors) == list(old.fit.factors)
        else None
        for stage in chain[:-1]
    ]
    return [*shared, tilt_for(new.fit, pricing)]


def _attribution(
    key: tuple[int, float],
    measure: Literal["var", "es"],
    causes: Sequence[Cause],
    figures: Sequence[Figures],
) -> Attribution:
    """Credit each difference to its cause. `figures` are the old report's, each stage's and the new's."""
    old, *values, new = (each[key][_MEASURES.index(measure)] for each in figures)
    reported = {
        value: figure
        for value, figure in ((values[0], old), (values[-1], new))
        if math.isclose(value, figure, rel_tol=_ROUNDING)
    }
    steps = itertools.pairwise([old, *(reported.get(value, value) for value in values), new])
    parts: dict[Cause, float] = dict.fromkeys(get_args(Cause), 0.0)
    every_cause: list[Cause] = [*causes, "unexplained"]
    for cause, (before, after) in zip(every_cause, steps, strict=True):
        parts[cause] += after - before
    return Attribution(
        measure=measure,
        horizon=key[0],
        level=key[1],
        old=old,
        new=new,
        change=new - old,
        parts=parts,
    )


def _measure(
    fit: Fit,
    tilt: Tilt | None,
    valuations: Sequence[Valuation],
    keys: Sequence[tuple[int, float]],
    threads: int,
) -> list[Figures]:
    """Simulate a fit's paths once, as a run does, and return the VaR and ES of several portfolios."""
    horizons, levels = sorted({key[0] for key in keys}), sorted({key[1] for key in keys})
    settings = fit.config.simulation.model_copy(update={"importance_sampling": tilt is not None})
    if settings.steps:  # one run's positions may need a step that the other did not write
        needed = {step for valuation in valuations for step in valuation.steps_needed(horizons)}
        settings = settings.model_copy(update={"steps": sorted({*settings.steps, *needed})})
    config = fit.config.model_copy(update={"simulation": settings})
    source = ScenarioSource.of_fit(
        fit.model_copy(update={"config": config}), threads, UNWATCHED, tilt
    )
    origins = [PathOrigin.of(factor, settings) for factor in fit.factors.values()]
    held = {index for valuation in valuations for index in valuation.factors}
    distinct = _distinct(valuations)

    def pnl_of(piece: range) -> Iterator[tuple[int, Weights, list[Matrix]]]:
        for block in source.blocks_of(piece):
            gains = {index: origins[index].gains(block.values[index]) for index in held}
            steps = settings.written_steps
            pnl = [valuations[i].pnl(gains, steps, horizons) for i in tails]
            yield block.first_path, block.weights, pnl

    plan = TailPlan(settings.paths, tuple(levels), source.header.largest_weight)
    tails = {i: LossAccumulator(plan, dict.fromkeys(horizons)) for i in distinct}
    for blocks in in_order(lambda piece: list(pnl_of(piece)), source.pieces, threads):
        for first_path, weights, by_portfolio in blocks:
            for tail, pnl in zip(tails.values(), by_portfolio, strict=True):
                tail.add(first_path, -pnl, weights=weights)
    return [
        {
            (figure.horizon, figure.level): (figure.var, figure.es)
            for figure in tails[place].figures()
            if figure.var is not None and figure.es is not None
        }
        for place in distinct
    ]


def _distinct(valuations: Sequence[Valuation]) -> list[int]:
    """Return for each valuation the place of the first with the same positions, whatever their file."""
    terms = [
        (
            [row.model_copy(update={"source": None}) for row in each.settings.rows],
            each.value,
            each.settings.rebalance,
            each.today,
        )
        for each in valuations
    ]
    return [terms.index(each) for each in terms]
