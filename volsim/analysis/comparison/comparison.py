"""Ranking models of each factor, and of all together, on the same observations."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal

from volsim.analysis.backtest.coverage import FEWEST_FORECASTS, no_power
from volsim.analysis.backtest.rolling import (
    backtest_draws,
    longest_horizon,
    refit_schedule,
    require_outcome,
    subject_of,
)
from volsim.analysis.comparison.marginal import MarginalTrial, Ranking, rank_marginal, try_marginal
from volsim.analysis.comparison.multivariate import (
    MultivariateRanking,
    rank_multivariate,
    try_multivariate,
)
from volsim.analysis.comparison.overall import OverallCandidate, rank_overall
from volsim.config.compare import Compare, RankedScore
from volsim.config.durations import Clock
from volsim.config.sections import Backtest
from volsim.config.settings import Config
from volsim.core.errors import listing
from volsim.core.records import Record
from volsim.core.version import __version__
from volsim.data.history import History
from volsim.simulation.executor import Workers, in_order


class Comparison(Record):
    """Rankings of models for each factor, and for all the factors together."""

    format: Literal["volsim.compare/1"] = "volsim.compare/1"
    version: str
    settings: Backtest
    level: float
    """The confidence level of the FZ0 score."""
    rank_by: RankedScore = "fz0"
    """The score that ranks the models of each factor."""
    rank_horizon: int
    """The horizon at which all models are ranked."""
    horizon_names: dict[int, str] = {}
    """Each horizon, and the time between refits, in words such as "10 days"."""
    seed: int
    data_sha256: str
    warnings: list[str]
    overall: list[OverallCandidate] = []
    """The marginal models from the best to the worst, by their mean rank across the factors."""
    factors: dict[str, Ranking]
    books: MultivariateRanking | None = None
    """The ranking of the multivariate models, if any were compared."""


def compare(
    config: Config, history: History, threads: Workers, progress: Callable[[int, int], None]
) -> Comparison:
    """Try every listed model, and rank them. `progress` hears how many trials are done, of how many."""
    plan, warnings = config.compare or Compare(), list(history.warnings)
    clock = Clock.of_history(history)

    def horizons_for(part: History, stride_at: Callable[[int], int]) -> list[int]:
        """Return the horizons that have an outcome in a history, as the deciding one must."""
        asked, deciding = plan.horizons or [1], plan.deciding_horizon
        refit_schedule(config, part, asked[0])
        key = "compare.rank_horizon" if plan.rank_horizon else "compare.horizons"
        require_outcome(config, part, deciding, stride_at(deciding), key)
        horizons = [h for h in asked if h <= longest_horizon(config, part, stride_at(h))]
        if len(horizons) < len(asked):
            longest = clock.in_words(horizons[-1])
            warnings.append(
                f"{subject_of(part)}: too few observations for horizons beyond {longest}"
            )
        return horizons

    tasks, joint_tasks = [], []
    ranked_alone = history.series if plan.models else ()
    for series in ranked_alone:
        horizons = horizons_for(History((series,)), plan.marginal_stride)
        tasks += [(series, model, horizons) for model in plan.models]
    if choices := plan.multivariate_choices(history.factors):
        horizons = horizons_for(history, lambda horizon: plan.stride)
        joint_tasks = [(choice, horizons) for choice in choices]
    total = len(tasks) + len(joint_tasks)

    trials: dict[str, list[MarginalTrial]] = {series.factor.name: [] for series in ranked_alone}
    results = in_order(lambda task: try_marginal(config, plan, *task), tasks, threads)
    for done, ((series, _, _), trial) in enumerate(zip(tasks, results, strict=True), start=1):
        trials[series.factor.name].append(trial)
        progress(done, total)
    joint_trials = []
    for joint_trial in in_order(
        lambda task: try_multivariate(config, plan, history, *task), joint_tasks, threads
    ):
        joint_trials.append(joint_trial)
        progress(len(tasks) + len(joint_trials), total)
    seed = backtest_draws(config, plan.paths).seed
    candidates = {name: rank_marginal(tried, plan, seed) for name, tried in trials.items()}
    labels = [model.label for model in plan.models]
    factors = {
        series.factor.name: Ranking.of(len(series), candidates[series.factor.name])
        for series in ranked_alone
    }
    books = rank_multivariate(joint_trials, history, plan, seed) if joint_trials else None
    rankings: list[tuple[str, Ranking | MultivariateRanking]] = list(factors.items())
    if books:
        rankings.append((subject_of(history), books))
    return Comparison(
        version=__version__,
        settings=config.backtest,
        level=plan.level,
        rank_by=plan.rank_by,
        rank_horizon=plan.deciding_horizon,
        horizon_names=clock.names([*(plan.horizons or [1]), config.backtest.refit_every]),
        seed=seed,
        data_sha256=history.digest(),
        warnings=[*warnings, *_untested(rankings, clock)],
        overall=rank_overall(labels, candidates, plan.rank_by, plan.deciding_horizon),
        factors=factors,
        books=books,
    )


def _untested(
    rankings: Sequence[tuple[str, Ranking | MultivariateRanking]], clock: Clock
) -> Iterator[str]:
    """Yield a warning for each horizon at which too few forecasts are independent for a test."""
    subjects: dict[int, list[str]] = {}
    for name, ranking in rankings:
        for scores in ranking.models[0].out_of_sample:
            if scores.independent_forecasts < FEWEST_FORECASTS:
                subjects.setdefault(scores.horizon, []).append(name)
    for horizon, names in sorted(subjects.items()):
        yield f"{listing(names)}: {no_power(horizon, clock.in_words(horizon))}"
