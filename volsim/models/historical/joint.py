"""Historical simulation of all factors together, by drawing whole dates."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from volsim.core.errors import error_context
from volsim.core.records import problem_at
from volsim.data.history import Factor, History
from volsim.data.overlap import require_overlap
from volsim.models.base.features import Feature
from volsim.models.base.model import Model, Properties
from volsim.models.base.multivariate import (
    Component,
    Estimates,
    JointModel,
    Mapper,
    MultivariateFiltered,
    MultivariateModel,
    MultivariateProcess,
    PathStates,
    Sections,
)
from volsim.models.base.parameters import Calibration, Estimate
from volsim.models.base.predictive import Predictive
from volsim.models.base.state import State, on_every_path
from volsim.models.distributions.resampled import Resampled
from volsim.models.historical.sample import (
    HistoricalOptions,
    sample_properties,
    shared_by_paths,
    stored_sample,
)
from volsim.numerics.arrays import Cube, Flags, Hypercube, Matrix
from volsim.numerics.jit import kernel
from volsim.numerics.streams import Draws


class Historical(HistoricalOptions, JointModel):
    """Historical simulation: past dates are resampled, so factors move together as they did.

        r[t] = the change on a date drawn from the sample

    With `block` above 1, a path follows consecutive dates, and jumps to a random date with
    probability 1 / `block` at each step. This is the stationary bootstrap of Politis and Romano
    (1994). A step runs from one date that all factors share to the next, so it includes any move
    that a factor made on another market's holiday. In a backtest, `window` moves forward every day.

    If the config has a `dependence`, entries under `factors`, curves or factors without history,
    this is a marginal model instead. The copula then picks among each factor's own past changes.
    The factor can then take forced moves, but `block` must be 1.
    """

    features = frozenset({Feature.DRIFT, Feature.STATIONARY_START})

    def multivariate_model(self, factors: Sequence[Factor]) -> "_WholeDates":
        return _WholeDates(factors, self)


@dataclass(frozen=True)
class _WholeDates(MultivariateModel[Matrix]):
    """The state is the sample, with a row for each factor and a column for each date.

    Each factor's estimate holds the moments of its row.
    """

    factors: Sequence[Factor]
    model: Historical

    @property
    def components(self) -> Sequence[Component]:
        return [Component(factor.name, self.model, i) for i, factor in enumerate(self.factors)]

    @property
    def factor_models(self) -> Sequence[Model]:
        return [self.model] * len(self.factors)

    def fit(self, history: History, calibration: Calibration, mapper: Mapper = map) -> Estimates:
        with error_context("historical"):
            require_overlap(history, "Drop factors that do not overlap")
            return tuple(map(self.model.sample_moments, history.shared().series))

    def filter(
        self, estimates: Estimates, history: History, state: Matrix | None = None
    ) -> MultivariateFiltered[Matrix]:
        """Move the sample on with the shared dates, and predict each factor's own dates from it."""
        predictives, samples = [], []
        for i, (series, shared) in enumerate(
            zip(history.series, history.shared().series, strict=True)
        ):
            predictive, last = self.model.roll(shared, None if state is None else state[i])
            by_day = predictive.samples
            if state is not None and self.model.window and not series.hypothetical:
                by_day = np.vstack([by_day, last])[shared.dates.searchsorted(series.dates)]
            predictives.append(Resampled(by_day, len(series)))
            samples.append(last)
        return MultivariateFiltered(tuple(predictives), np.array(samples))

    def refilter(
        self, estimates: Estimates, state: Matrix, recent: History, unchanged: Flags | None = None
    ) -> Matrix:
        """Return the sample as it is, since it depends on no parameter and has no volatility."""
        return state

    def process(self, estimates: Estimates, substeps: int = 1) -> "_StationaryBootstrap":
        return _StationaryBootstrap(self.model.block)

    def properties(self, estimates: Estimates) -> Sequence[Properties]:
        return list(map(sample_properties, estimates))

    def to_sections(
        self, estimates: Estimates, history: History, predictives: Sequence[Predictive]
    ) -> Sections[Estimate]:
        return Sections(estimates, Estimate(parameters={}))

    def state_to_sections(self, state: Matrix) -> Sections[State]:
        return Sections(tuple({"changes": row} for row in state.tolist()), {})

    def from_sections(
        self, estimates: Sections[Estimate], states: Sections[State]
    ) -> tuple[Estimates, Matrix]:
        return estimates.factors, np.array(list(map(stored_sample, states.factors)))

    def check_sections(self, estimates: Sections[Estimate], states: Sections[State]) -> None:
        for factor, estimate, state in zip(
            self.factors, estimates.factors, states.factors, strict=True
        ):
            with problem_at("factors", factor.name):
                self.model.check_parameters(estimate)
                if len(stored_sample(state)) != len(stored_sample(states.factors[0])):
                    raise ValueError("changes must hold the same dates for every factor")


@dataclass(frozen=True)
class _StationaryBootstrap(MultivariateProcess[Matrix]):
    """Draws runs of dates. The paths carry each factor's sample, and then their latest date."""

    mean_run: float
    rates: Mapping[int, float] = field(default_factory=dict)
    """By factor, the drift per step that a config has set."""

    def with_drift(self, factor: int, rate: float) -> Self:
        return replace(self, rates={**self.rates, factor: rate})

    def start(self, state: Matrix, draws: Draws) -> PathStates:
        samples = (shared_by_paths(row, self.rates.get(i), draws) for i, row in enumerate(state))
        return *samples, on_every_path([-1.0], draws)

    def advance(self, paths: PathStates, block: Hypercube, draws: Draws) -> None:
        *samples, latest = paths
        dates, coins = draws.tails(0), draws.tails(1)
        _walk(samples[0].shape[1], 1 / self.mean_run, latest, coins, dates)
        rows = dates.astype(np.intp)
        for sample, changes in zip(samples, block, strict=True):
            sample[0, :, 0].take(rows, out=changes, mode="clip")


@kernel
def _walk(size: int, restart: float, latest: Cube, coins: Cube, dates: Cube) -> None:
    """Replace the draws in `dates` by row numbers of a sample of this size.

    A path starts a new run with the probability `restart`. A run wraps round from the last date
    to the first.
    """
    groups, steps, lanes = dates.shape
    for group in range(groups):
        for t in range(steps):
            for lane in range(lanes):
                row = latest[group, 0, lane] + 1
                if row == 0 or 2 * abs(coins[group, t, lane]) < restart:
                    row = math.floor(2 * abs(dates[group, t, lane]) * size)
                latest[group, 0, lane] = dates[group, t, lane] = row if row < size else 0
