"""Choosing the tilt of importance sampling from a pilot run of plain paths.

At each horizon, a regression of the loss on the factors' summed scores gives the direction of the
shift. Its length, and the shift of the common draw, are the mean scores of the worst paths, which
is the cross-entropy choice (Rubinstein and Kroese, 2004). Taking only those two numbers from the
few worst paths keeps the noise small, however many factors there are.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from volsim.calibration.fit import Fit
from volsim.numerics.arrays import Cube, Matrix, Vector
from volsim.simulation.paths import Simulator
from volsim.simulation.tilt import Tilt, TiltComponent

_SHIFTED_SHARE = 0.5  # so that no weight exceeds two
_SEED = 2**62 + 1  # fixed, so that every seed and every shard gets the same tilt
_FEWEST_PATHS, _PATHS_A_FACTOR, _BLOCK_PATHS = 2048, 8, 512
_PILOT_LEVEL = 0.95  # the worst paths lie beyond it, and there are at least a hundred of them
_DECIMALS = 5  # rounding hides the last bits, in which two machines' linear algebra may differ


@dataclass(frozen=True)
class Target:
    """The tail that importance sampling aims at."""

    horizons: Sequence[int]
    level: float
    """The confidence level at which the tail begins."""
    steps: Sequence[int]
    """The steps whose gains give the losses. They include the horizons."""
    losses: Callable[[Cube], Matrix] | None = None
    """Maps gains by factor, path and step to losses by path and horizon.

    Without it, the target is the first principal component of the factors' gains.
    """
    both_tails: bool = True
    """Whether the market is shifted both ways."""


def choose_tilt(fit: Fit, target: Target) -> Tilt:
    """Run the pilot, and return the mixture that aims at the target."""
    losses, sums = _pilot_run(fit, target)
    scale = _tail_mean(target.level) / _tail_mean(_PILOT_LEVEL)
    aims = []
    for index, horizon in enumerate(target.horizons):
        if np.ptp(losses[:, index]) == 0:  # as under a forced move: there is no tail to aim at
            continue
        root = math.sqrt(horizon)
        common, factors = sums[0, index] / root, sums[1:, index].T / root
        direction = _direction(_normal_scores(losses[:, index]), factors, target.both_tails)
        worst = losses[:, index] >= np.quantile(losses[:, index], _PILOT_LEVEL)
        along = factors[worst] @ direction
        length = np.mean(abs(along) if target.both_tails else along)
        for sign in (1, -1) if target.both_tails else (1,):
            shifts = np.append(common[worst].mean(), sign * length * direction) * scale / root
            aims.append((horizon, (shifts.round(_DECIMALS) + 0.0).tolist()))
    return Tilt(
        components=[
            TiltComponent(share=_SHIFTED_SHARE / len(aims), horizon=horizon, shifts=shifts)
            for horizon, shifts in aims
        ]
    )


def _pilot_run(fit: Fit, target: Target) -> tuple[Matrix, Cube]:
    """Return plain paths' losses by path and horizon, and their scores by stream, horizon and path."""
    changes = {
        "seed": _SEED,
        "steps": list(target.steps),
        "output": "cumulative_returns",
        "realized": False,
        "parameter_uncertainty": False,
    }
    settings, count = fit.config.simulation.model_copy(update=changes), len(fit.factors)
    share, zeros = _SHIFTED_SHARE / len(target.horizons), [0.0] * (1 + count)
    unshifted = [TiltComponent(share=share, horizon=h, shifts=zeros) for h in target.horizons]
    simulator = Simulator(fit, settings, Tilt(components=unshifted))
    outcomes, sums = [], []
    for first in range(0, max(_FEWEST_PATHS, _PATHS_A_FACTOR * count), _BLOCK_PATHS):
        values, scores = simulator.values_and_scores(first, _BLOCK_PATHS)
        gains = values[..., settings.substeps - 1 :: settings.substeps]
        outcomes.append(target.losses(gains) if target.losses else gains)
        sums.append(scores)
    joined = np.concatenate(outcomes, axis=-2)
    if not target.losses:
        columns = np.searchsorted(target.steps, target.horizons)
        joined = np.column_stack([_market_loss(joined[..., column]) for column in columns])
    return joined, np.concatenate(sums, axis=-1)


def _market_loss(gains: Matrix) -> Vector:
    """Return the fall in the first principal component of gains that have a row for each factor."""
    scores = np.array([_normal_scores(row) for row in gains])
    return np.asarray(-_leading_eigenpair(scores @ scores.T)[1] @ scores)


def _direction(loss: Vector, scores: Matrix, both_tails: bool) -> Vector:
    """Return the unit vector of scores along which a standardised loss grows the most.

    A hedged option loses on a move either way, and has no slope. Its direction is that of the
    greatest curvature (Li, 1992), which is taken if it explains more of the loss's variance.
    """
    slopes = np.linalg.lstsq(scores - scores.mean(axis=0), loss, rcond=None)[0]
    if both_tails:
        curvature, direction = _leading_eigenpair((scores.T * loss) @ scores / len(loss))
        if curvature > 0 and curvature**2 / 2 > slopes @ slopes:
            return direction
    return np.asarray(slopes / (np.linalg.norm(slopes) or 1.0))


def _leading_eigenpair(matrix: Matrix) -> tuple[float, Vector]:
    """Return the largest eigenvalue, and its eigenvector with the first sizeable entry positive."""
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    vector = eigenvectors[:, -1]
    return eigenvalues[-1], vector * np.sign(vector[np.argmax(abs(vector) > abs(vector).max() / 2)])


def _normal_scores(values: Vector) -> Vector:
    """Return the normal scores of the values' ranks. Equal values share their mean rank."""
    ordered = np.sort(values)
    ranks = ordered.searchsorted(values, "left") + ordered.searchsorted(values, "right")
    return np.asarray(scipy.special.ndtri(ranks / (2 * len(values))))


def _tail_mean(level: float) -> float:
    """Return the mean of a standard normal beyond its quantile at this level."""
    return math.exp(-(scipy.special.ndtri(level) ** 2) / 2) / math.sqrt(2 * math.pi) / (1 - level)
