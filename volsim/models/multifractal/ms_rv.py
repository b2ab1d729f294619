"""Markov switching with realized variance."""

import itertools
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.core.records import Count
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.multifractal.chains import Chains
from volsim.models.multifractal.leverage import LeverageStart
from volsim.models.multifractal.markov import LEVERAGE_START, MarkovVariance
from volsim.models.multifractal.observations import GammaEmission

# Each start holds the standard deviation of log sigma over the regimes, and the probability of
# moving to a neighbouring regime.
_START = 0.4, 0.05
_DISTANT_STARTS = (0.25, 0.01), (0.7, 0.2)
_CONSTRAINT_MARGIN = 1e-6


class MsRv(MarkovVariance):
    """Markov switching with realized variance (Liu and Maheu, 2018), and with leverage.

        r[t] = mu + sqrt(V[t]) e[t],    V[t] = sigma_s[t]^2 L[t]
        RV[t] ~ inverse gamma(shape + 1, shape V[t]),    whose mean is V[t]

    The hidden regime s moves from i to j with probability p_i_j, and regimes are numbered from the
    lowest sigma to the highest. e is standard normal and independent of RV. L is the leverage term
    of `mdsv`, for which this model is a benchmark. Here L is backcast by default, because starting
    it at one would bias the sigmas upwards in a model with so few regimes.

    RV and the changes share one variance, so RV should cover the whole step, including the night.
    Without a realized variance and without leverage, this is Hamilton's (1989) model of a switching
    variance. `shape` exists only if the model is fitted to a realized variance.
    """

    name: Literal["ms_rv"] = "ms_rv"
    states: Count = Field(2, ge=2, le=8, description="The number of regimes, K.")
    leverage_start: LeverageStart = Field("backcast", description=LEVERAGE_START)

    captures = frozenset({"fat tails", "clustering", "leverage"})
    joint_emission = realized_emission = GammaEmission(inverse=True)

    @property
    def size(self) -> tuple[int, int]:
        return 1, self.states

    @property
    def _sigmas(self) -> list[str]:
        """The name of each regime's volatility."""
        return [f"sigma_{i + 1}" for i in range(self.states)]

    @property
    def _transitions(self) -> dict[str, tuple[int, int]]:
        """The name of each transition probability off the diagonal, with its row and column."""
        pairs = itertools.permutations(range(self.states), 2)
        return {f"p_{i + 1}_{j + 1}": (i, j) for i, j in pairs}

    def chain_parameters(self) -> Sequence[Parameter]:
        # Every move stays possible, so that there is just one long-run distribution.
        return [
            *(Parameter(name, search=(1e-3, 100), power=1, above=0) for name in self._sigmas),
            *(Parameter(name, search=(1e-8, 1), above=0, at_most=1) for name in self._transitions),
        ]

    def constraints(self) -> Sequence[Constraint]:
        def rising(low: str, high: str) -> Constraint:
            return Constraint(
                f"{low} <= {high}", lambda v: 1 - v[low] / v[high], _CONSTRAINT_MARGIN
            )

        def leaving(regime: int) -> Constraint:
            names = [name for name, (i, _) in self._transitions.items() if i == regime]
            text = f"{' + '.join(names)} <= 1"
            return Constraint(
                text, lambda v: 1 - sum(v[name] for name in names), _CONSTRAINT_MARGIN
            )

        return [
            *itertools.starmap(rising, itertools.pairwise(self._sigmas)),
            *map(leaving, range(self.states)),
        ]

    def chains(self, values: Values) -> Chains:
        regimes = range(1, self.states + 1)
        moves = np.array([[values.get(f"p_{i}_{j}", 0.0) for j in regimes] for i in regimes])
        sigmas = np.array([values[name] for name in self._sigmas])
        return Chains.single(moves + np.diag(1 - moves.sum(axis=1)), 2 * np.log(sigmas))

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        cautions = [*super().cautions(estimate)]
        if "sigma_1" in estimate.on_bound:
            cautions.append(
                "sigma_1 is on its bound, as happens with stale values; choose another span with "
                "data.start, or another model"
            )
        return cautions

    def chain_start(self, variance: float) -> Values:
        return self._starting_values(math.log(variance) / 2 - _START[0] ** 2, *_START)

    def distant_restarts(self, optimum: Values) -> Sequence[Values]:
        chains = self.chains(optimum)
        centre = float(chains.distribution @ chains.log_variances) / 2
        return [self._starting_values(centre, *start) for start in _DISTANT_STARTS]

    def nearby_restarts(self, optimum: Values) -> Sequence[Values]:
        """Shift every sigma by half the gap between two, as optima differ in where regimes divide."""
        half = (optimum[self._sigmas[-1]] / optimum[self._sigmas[0]]) ** (0.5 / (self.states - 1))
        return [{name: optimum[name] * by for name in self._sigmas} for by in (1 / half, half)]

    def _starting_values(self, centre: float, spread: float, leave: float) -> Values:
        """Return regimes that are evenly spaced in log sigma, and mostly move to a neighbour."""
        positions = np.arange(self.states) - (self.states - 1) / 2
        sigmas = np.exp(centre + spread * positions / positions.std()).tolist()
        moves = {name: leave / 10 ** (abs(i - j) - 1) for name, (i, j) in self._transitions.items()}
        return {**dict(zip(self._sigmas, sigmas, strict=True)), **moves}
