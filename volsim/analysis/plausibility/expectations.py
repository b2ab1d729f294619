"""What history leads one to expect at each horizon, worked out before any path is seen."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from volsim.analysis.plausibility.levels import Track, aligned
from volsim.analysis.plausibility.today import Today, largest_forced_move
from volsim.calibration.fit import Fit
from volsim.models.base.model import Model
from volsim.numerics.arrays import Matrix, Vector
from volsim.simulation.scenarios import ScenarioHeader

# A change is extreme beyond so many standard deviations. One step has the fattest tails, so twice as
# many count there. Crashes are larger than rallies, so the rise of a price is extreme sooner.
_EXTREME, _EXTREME_RALLY = 10.0, 6.0
# A price that loses 95% is all but wiped out, which is extreme from fewer standard deviations.
_WIPED_OUT, _EXTREME_WIPEOUT = math.log(20), 6.5
_BEYOND_RECORD = 1.5  # and it must be this multiple of history's largest
_TWINS = 0.9  # the correlation from which two factors are likely to be held as a hedge
_HEDGE_STEPS = 60  # a hedge ratio is measured over a quarter, in which closing times do not matter


@dataclass(frozen=True)
class Expectation:
    """The cumulative change of one factor that is plausible. Vectors run over the horizons."""

    observations: int
    one_step: float
    """History's standard deviation of one step."""
    historical: Vector
    """History's standard deviation over the horizon."""
    today: Today
    widest: Vector
    """The larger of `historical` and a random walk's standard deviation, from today's state."""
    narrowest: Vector
    """The smaller of the two, from today's state."""
    bounds: tuple[Vector, Vector]
    """The fall and the rise beyond which a change is extreme."""


@dataclass(frozen=True)
class Pair:
    """Two close factors, by position. Their gap is the first's change less `ratio` times the second's."""

    first: int
    second: int
    ratio: float
    steps: float
    """The length of the history that they share."""
    historical: Vector
    """History's standard deviation of the gap over each horizon."""


@dataclass(frozen=True)
class Expectations:
    """What is plausible for each factor, and for each one's gap to its closest twin."""

    horizons: Sequence[int]
    factors: Mapping[int, Expectation]
    """The factors that have a history, by position."""
    pairs: Sequence[Pair]

    @classmethod
    def of(cls, header: ScenarioHeader, horizons: Sequence[int]) -> "Expectations":
        if not horizons:
            return cls(horizons, {}, [])
        fit, shock = header.fit, largest_forced_move(header)
        observed = {i: name for i, name in enumerate(fit.factors) if name in fit.history.factors}
        tracks = {i: Track.of(fit, name) for i, name in observed.items()}
        drifts = stated_drifts(header)
        models = fit.multivariate_model().factor_models
        factors = {
            i: _expectation(header, name, models[i], tracks[i], horizons, shock, drifts.get(i, 0.0))
            for i, name in observed.items()
        }
        pairs = _twins(historical_correlation(fit), tracks, factors, horizons)
        return cls(horizons, factors, list(pairs))


def historical_correlation(fit: Fit) -> Matrix:
    """Return history's correlations of all the factors, with NaN for those that it does not tell."""
    matrix = np.full((len(fit.factors),) * 2, np.nan)
    if fit.history.correlation:
        positions = {name: index for index, name in enumerate(fit.factors)}
        observed = [positions[name] for name in fit.history.factors]
        matrix[np.ix_(observed, observed)] = fit.history.correlation
    return matrix


def stated_drifts(header: ScenarioHeader) -> dict[int, float]:
    """Return the largest drift per step, in size, of each factor for which the user states one."""
    fit = header.fit
    config = fit.config.model_copy(update={"simulation": header.simulation})
    summaries = map(fit.history.factors.get, fit.factors)
    means = [abs(summary.moments.mean) if summary else 0.0 for summary in summaries]
    return {
        index: max(map(abs, plan.by_year.values())) / plan.periods_per_year
        + (0.0 if plan.over is None else means[plan.over])
        for index, plan in config.drift_plans(fit.risk_factors).items()
    }


def _expectation(
    header: ScenarioHeader,
    name: str,
    model: Model,
    track: Track,
    horizons: Sequence[int],
    shock: float,
    drift: float,
) -> Expectation:
    factor, moments = header.fit.factors[name], header.fit.history.factors[name].moments
    steps = np.array(horizons, float)
    today = Today.of(header, name, steps, shock)
    historical = np.array([track.deviation(horizon, moments.std) for horizon in horizons])
    walk = moments.std * np.sqrt(steps)
    widest = np.maximum(historical, walk) * today.highest
    # Beyond what history can measure, a mean-reverting factor need not spread any further.
    measurable = np.sqrt(np.minimum(1, track.longest_horizon / steps))
    narrowest = np.minimum(historical * measurable, walk) * today.lowest
    record = _BEYOND_RECORD * np.array([track.largest_move(horizon) for horizon in horizons])
    expected_move = max(abs(moments.mean), abs(drift)) * steps + shock * moments.std
    if model.level_dependent:  # it may revert across the whole range of its history
        expected_move += np.ptp(track.values)
    unit = (1 + steps**-0.5) * widest
    fall = rise = _EXTREME * unit
    if factor.kind == "price":
        fall, rise = np.clip(_WIPED_OUT, _EXTREME_WIPEOUT * unit, fall), _EXTREME_RALLY * unit
    fall, rise = (expected_move + np.maximum(bound, record) for bound in (fall, rise))
    return Expectation(
        factor.observations, moments.std, historical, today, widest, narrowest, (-fall, rise)
    )


def _twins(
    correlation: Matrix,
    tracks: Mapping[int, Track],
    factors: Mapping[int, Expectation],
    horizons: Sequence[int],
) -> Iterator[Pair]:
    """Pair each factor with its closest one, if that is close. So pairs are no more than factors."""
    closeness = abs(np.nan_to_num(correlation))
    np.fill_diagonal(closeness, 0)
    partners = enumerate(closeness.argmax(axis=1).tolist())
    for pair in sorted({(min(i, j), max(i, j)) for i, j in partners if closeness[i, j] >= _TWINS}):
        i, j = sorted(pair, key=lambda index: -tracks[index].spacing)
        if not (both := aligned(tracks[i], tracks[j], factors[j].one_step)):
            continue
        first, second = both
        sizes = [
            track.deviation(_HEDGE_STEPS, factors[index].one_step)
            for track, index in zip(both, (i, j), strict=True)
        ]
        if not all(sizes):
            continue
        ratio = float(np.copysign(sizes[0] / sizes[1], correlation[i, j]))
        gap = Track(
            first.values - ratio * second.values,
            first.spacing,
            first.times,
            ratio**2 * second.noise,
        )
        one_step = factors[i].one_step * np.sqrt(2 * max(1 - closeness[i, j], 0))
        historical = np.array([gap.deviation(horizon, one_step) for horizon in horizons])
        yield Pair(i, j, ratio, gap.steps, historical)
