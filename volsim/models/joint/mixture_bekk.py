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
_LEAST_WEIGHT = 0.002
_WEIGHT = Parameter("weight", search=(_LEAST_WEIGHT, 1 - _LEAST_WEIGHT), above=0, below=1)
# Without a ceiling, the first component could collapse onto a run of equal changes.
_RATIO = Parameter("ratio", search=(1, 200), at_least=1)
# Each start holds the total weight of the components after the first, and the last one's ratio.
_STARTS = ((0.25, 3.0), (0.05, 8.0))


class MixtureBekk(BekkFamily):
    """Normal mixture BEKK (Bauwens, Hafner and Rombouts, 2007): each component is a BEKK.

        r[t] = mean + Z x[t],  where x[t] is normal with covariance G_k[t] with probability weight_k
        G_k[t] = level_k (I - B_k B_k') - A_k A_k' + A_k x[t-1] x[t-1]' A_k' + B_k G_k[t-1] B_k'
        level_k = ratio_k / sum of weight ratio

    Z is as in `bekk`. G_k has the long-run mean level_k I, so the long-run covariance is the sample
    covariance. The first component is the least volatile. Its parameters have no suffix, its ratio
    is one, and its weight is one less the sum of the other weights. A component with a small weight
    may be explosive on its own while the mixture is stationary.

    The scalar form takes up to 40 factors, the diagonal form 13 and the full form 3.
    """

    name: Literal["mixture_bekk"] = "mixture_bekk"
    components: int = Field(
        2, ge=2, le=4, description="The number of normal distributions in the mixture."
    )

    @property
    def component_count(self) -> int:
        return self.components

    @property
    def most_factors(self) -> int:
        return _MOST_FACTORS[self.form]

    def _later_names(self, name: str) -> Sequence[str]:
        """Return a parameter's name in each component but the first, where it is implied."""
        return lag_names(name, self.components)[1:]

    def parameters(self) -> Sequence[Parameter]:
        mixing = [
            parameter
            for stem in (_WEIGHT, _RATIO)
            for parameter in lagged(stem, self.components)[1:]
        ]
        return [*super().parameters(), *mixing] if self.names else []

    def constraints(self) -> Sequence[Constraint]:
        first = Constraint("the first weight >= 0", self._first_weight, _LEAST_WEIGHT)
        return [first, *super().constraints()] if self.names else []

    def _first_weight(self, values: Values) -> float:
        """Return the first component's weight, which is what the others leave."""
        return 1 - sum(values[name] for name in self._later_names("weight"))

    def levels(self, values: Values) -> Sequence[float]:
        ratios = [values[name] for name in self._later_names("ratio")]
        pairs = zip(self._later_names("weight"), ratios, strict=True)
        mean = 1 + sum(values[weight] * (ratio - 1) for weight, ratio in pairs)
        return [ratio / mean for ratio in (1, *ratios)]

    def weights_and_levels(self, point: DualParameters) -> Cube:
        duals = np.empty((2, self.components, DUAL))
        duals[:, 1:] = [point.duals(self._later_names(name)) for name in ("weight", "ratio")]
        _fill_weights_and_levels(duals[0], duals[1])
        return duals

    def starting_values(self) -> Sequence[Values]:
        starts, later = [], self.components - 1
        for weight, ratio in _STARTS:
            values = dict.fromkeys(self._later_names("weight"), weight / later)
            for k, name in enumerate(self._later_names("ratio"), 1):
                values[name] = ratio ** (k / later)
            starts.append(self.scalar_values(values, 0.03, 0.96))
        return starts


@kernel
def _fill_weights_and_levels(weights: Matrix, ratios: Matrix) -> None:
    """Fill in the first weight, and turn the ratios into levels, both in place."""
    weight, level, mean = as_duals(weights), as_duals(ratios), 1.0
    weight[0] = level[0] = 1.0
    for k in range(1, len(weight)):
        weight[0] -= weight[k]
        mean += weight[k] * (level[k] - 1.0)
    for k in range(len(level)):
        level[k] /= mean
