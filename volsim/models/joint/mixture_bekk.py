"""Normal mixture BEKK."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.models.base.parameters import Constraint, Parameter, Values, lag_names, lagged
from volsim.models.estimation.likelihood import DUAL, DualParameters
from volsim.models.joint.bekk import BekkFamily
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.jit import as_duals, kernel

_MOST_FACTORS = {"scalar": 40, "diagonal": 13, "full": 3}
_RAREST = 0.002
_WEIGHT = Parameter("weight", search=(_RAREST, 1 - _RAREST), above=0, below=1)
# Without a ceiling, the first component could collapse onto a run of equal changes.
_RATIO = Parameter("ratio", search=(1, 200), at_least=1)
_GUESSES = ((0.25, 3.0), (0.05, 8.0))  # the later components' whole weight, and the last's ratio


class MixtureBekk(BekkFamily):
    """Normal mixture BEKK (Bauwens, Hafner and Rombouts, 2007): a covariance for each regime.

        r[t] = mean + Z x[t],  where x[t] is normal with covariance G_k[t] with probability weight_k
        G_k[t] = level_k (I - B_k B_k') - A_k A_k' + A_k x[t-1] x[t-1]' A_k' + B_k G_k[t-1] B_k'
        level_k = ratio_k / sum of weight ratio

    Z is as in `bekk`. G_k has the long-run mean level_k I, so the long-run covariance is the
    sample's. The first component is the calmest: it has no suffix, a ratio of one, and the weight
    that the others leave. A rare one may be explosive on its own while the mixture is stationary.
    The forms take up to 40, 13 and 3 factors.
    """

    name: Literal["mixture_bekk"] = "mixture_bekk"
    components: int = Field(2, ge=2, le=4, description="How many normals are mixed.")

    @property
    def count(self) -> int:
        return self.components

    @property
    def most_factors(self) -> int:
        return _MOST_FACTORS[self.form]

    def _later(self, name: str) -> Sequence[str]:
        return lag_names(name, self.components)[1:]

    def parameters(self) -> Sequence[Parameter]:
        mixing = [own for each in (_WEIGHT, _RATIO) for own in lagged(each, self.components)[1:]]
        return [*super().parameters(), *mixing] if self.names else []

    def constraints(self) -> Sequence[Constraint]:
        first = Constraint("the first weight >= 0", self._first_weight, _RAREST)
        return [first, *super().constraints()] if self.names else []

    def _first_weight(self, values: Values) -> float:
        return 1 - sum(values[name] for name in self._later("weight"))

    def levels(self, values: Values) -> Sequence[float]:
        ratios = [values[name] for name in self._later("ratio")]
        pairs = zip(self._later("weight"), ratios, strict=True)
        mean = 1 + sum(values[weight] * (ratio - 1) for weight, ratio in pairs)
        return [ratio / mean for ratio in (1, *ratios)]

    def shares(self, point: DualParameters) -> Cube:
        shares = np.empty((2, self.components, DUAL))
        shares[:, 1:] = [point.duals(self._later(name)) for name in ("weight", "ratio")]
        _complete(shares[0], shares[1])
        return shares

    def guesses(self) -> Sequence[Values]:
        starts, later = [], self.components - 1
        for weight, ratio in _GUESSES:
            values = dict.fromkeys(self._later("weight"), weight / later)
            for k, name in enumerate(self._later("ratio"), 1):
                values[name] = ratio ** (k / later)
            starts.append(self.uniform(values, 0.03, 0.96))
        return starts


@kernel
def _complete(weights: Matrix, ratios: Matrix) -> None:
    """Fill in the first weight, and turn the ratios into levels."""
    weight, level, mean = as_duals(weights), as_duals(ratios), 1.0
    weight[0] = level[0] = 1.0
    for k in range(1, len(weight)):
        weight[0] -= weight[k]
        mean += weight[k] * (level[k] - 1.0)
    for k in range(len(level)):
        level[k] /= mean
