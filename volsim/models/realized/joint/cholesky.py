"""HAR and VARFIMA models of the realized covariance's Cholesky factor."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.base.state import stored_array
from volsim.models.estimation.likelihood import DualParameters, Likelihood
from volsim.models.garch.base import STATIONARITY_MARGIN
from volsim.models.realized.joint.autoregression import (
    CholeskyAutoregression,
    diagonal_positions,
    packed_factors,
    unpack_lower,
)
from volsim.models.realized.joint.realized_covariance import (
    SINGULAR,
    RealizedCovarianceModel,
    second_moment_root,
    stored_root,
)
from volsim.models.realized.joint.steps import quasi_estimate
from volsim.models.realized.lags import fractional_weights, har_weights
from volsim.numerics.arrays import Cube, Flags, Matrix, Vector
from volsim.numerics.differences import derivative
from volsim.numerics.matrices import row_start

_DIFFERENCE_STEP = 1e-5  # the weights are polynomials in the parameters, so this is good to 1e-10


class CholeskyModel(RealizedCovarianceModel):
    """The base of the Cholesky models. A subclass gives the lag weights, which all entries share."""

    @property
    def most_factors(self) -> int:
        return 20  # the error's covariance then has 210 rows

    starting_values: ClassVar[tuple[Values, ...]]
    """One or more sets of starting values for the dynamic parameters."""

    @abstractmethod
    def weights(self, values: Values) -> Vector:
        """Return the weight of each lag under these parameter values, starting with lag 1."""

    def entries(self) -> Sequence[tuple[int, int]]:
        return [(i, j) for i in range(len(self.names)) for j in range(i + 1)]

    @property
    def unknowns(self) -> int:
        return len(self.entries())

    def is_definite(self, realized: Matrix) -> Flags:
        variances = realized[:, diagonal_positions(len(self.names))]
        volatilities = np.sqrt(np.where(variances > 0, variances, 1.0))
        correlations = unpack_lower(realized, len(self.names)) / (
            volatilities[:, :, None] * volatilities[:, None]
        )
        return np.asarray(np.linalg.eigvalsh(correlations)[:, 0] > SINGULAR)

    def likelihood(self, deviations: Matrix) -> Likelihood:
        """Return the pooled least-squares objective, given each day's packed L less its mean.

        A day's entries make one term, because their errors are correlated.
        """
        parameters, days = self.dynamic_parameters(), len(deviations)
        names = [parameter.name for parameter in parameters]
        length = 1 << (days + len(self.weights(self.starting_values[0]))).bit_length()
        spectra = np.fft.rfft(deviations.T, length)

        def lagged_sums(weights: Matrix) -> Cube:
            """Return the weighted sums of past deviations, indexed by set of weights, entry and day."""
            delayed = np.fft.rfft(np.pad(weights, ((0, 0), (1, 0))), length)
            return np.fft.irfft(delayed[:, None] * spectra, length)[..., :days]

        def slope(values: Values, name: str) -> Vector:
            return derivative(
                lambda h: self.weights({**values, name: values[name] + h}), _DIFFERENCE_STEP
            )

        # This is roughly the total variance of a day's errors. Dividing by it gives the sum of
        # squares the magnitude of a log-likelihood.
        variance = np.square(np.diff(deviations, axis=0)).sum(axis=1).mean() or 1.0

        def terms(point: DualParameters) -> Matrix:
            slopes = [slope(point.values, name) for name in names]
            sums = lagged_sums(np.array([self.weights(point.values), *slopes]))
            errors = deviations.T - sums[0]
            duals = np.einsum("ped,ed->dp", sums[1:], errors) @ point.duals(names)
            duals[:, 0] = -0.5 * np.square(errors).sum(axis=0)
            return np.asarray(duals / variance)

        fixed = {name: value for name, value in self.fixed.items() if name in names}
        return Likelihood(terms, parameters, self.constraints(), self.starting_values, fixed)

    def fit_dynamics(
        self, x: Matrix, realized: Matrix, calibration: Calibration
    ) -> Sequence[Estimate]:
        size, factors = len(self.names), packed_factors(realized, len(self.names))
        centre = factors.mean(axis=0)
        estimate = quasi_estimate(self.likelihood(factors - centre), calibration)
        noiseless = CholeskyAutoregression(
            self.weights(estimate.parameters), centre, np.empty(0), np.ones(size)
        )
        forecasts = noiseless.filter(x, realized, None)[0]

        ratios = np.linalg.solve(unpack_lower(forecasts, size), unpack_lower(factors, size))
        errors = ratios[:, *np.tril_indices(size)]
        errors[:, diagonal_positions(size)] = np.log(errors[:, diagonal_positions(size)])
        noise_root = second_moment_root(errors - errors.mean(axis=0))
        roots = replace(noiseless, noise_root=np.array(noise_root)).roots(forecasts)
        day_ratio = np.sqrt(np.mean(np.square(x) / np.square(roots).sum(axis=2), axis=0))
        arrays = {
            "centre": centre.tolist(),
            "noise_root": noise_root,
            "day_ratio": day_ratio.tolist(),
        }
        return [estimate.model_copy(update={"arrays": arrays})]

    def dynamics(self, estimate: Estimate) -> CholeskyAutoregression:
        size = len(self.names)
        return CholeskyAutoregression(
            self.weights(estimate.parameters),
            stored_array(estimate.arrays, "centre", row_start(size)),
            stored_root(estimate, "noise_root", row_start(size)),
            stored_array(estimate.arrays, "day_ratio", size),
        )


class HarCholesky(CholeskyModel):
    """HAR of the realized covariance's Cholesky factor (Chiriac and Voev, 2011).

        RC[t] = L[t] L[t]',    L[t] = M[t] U[t]
        M[t+1] - C = daily (L[t] - C) + weekly (L5[t] - C) + monthly (L22[t] - C)
        Cov(r[t]) = D M[t] E[U U'] M[t]' D

    L is the Cholesky factor of RC, and M is its forecast. L5 and L22 are the means of L over the
    last 5 and 22 days, and C is its sample mean. The three weights are fitted by least squares. The
    error U is a lower triangular matrix whose mean is the identity. Its entries are correlated, and
    are normal below the diagonal and lognormal on it. The noise thus grows with the level of RC,
    and every simulated RC is positive definite. E[U U'] corrects the bias that comes from squaring
    a forecast, and the diagonal matrix D adds the overnight variance.

    U is independent of the day's changes, so there is no leverage effect, and a forced move does
    not raise later volatility. The changes have the realized correlations. If those are biased
    downwards, the risk of a long portfolio is understated too. The model depends on the order of
    the factors, and takes at most 20 of them.
    """

    name: Literal["har_cholesky"] = "har_cholesky"

    starting_values = ({"daily": 0.3, "weekly": 0.35, "monthly": 0.25},)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [Parameter(name, search=(0, 1), at_least=0) for name in self.starting_values[0]]

    def constraints(self) -> Sequence[Constraint]:
        def slack(values: Values) -> float:
            return 1 - values["daily"] - values["weekly"] - values["monthly"]

        text = "daily + weekly + monthly <= 1"
        return [Constraint(text, slack, STATIONARITY_MARGIN)] if self.names else []

    def weights(self, values: Values) -> Vector:
        return har_weights(values["daily"], values["weekly"], values["monthly"])


class VarfimaCholesky(CholeskyModel):
    """VARFIMA(1, d, 1) of the realized covariance's Cholesky factor (Chiriac and Voev, 2011).

        RC[t] = L[t] L[t]',    L[t] = M[t] U[t]
        (1 - phi B) (1 - B)^d (L[t] - C) = (1 - theta B) (L[t] - M[t])
        Cov(r[t]) = D M[t] E[U U'] M[t]' D

    B is the lag operator, and all entries share d, phi and theta. The autoregression that this
    implies stops at `truncation` lags, and the constraints keep its weights from being negative. All
    else is as in `har_cholesky`.
    """

    name: Literal["varfima_cholesky"] = "varfima_cholesky"
    truncation: int = Field(
        250, ge=10, le=750, description="The lag at which the autoregression is cut off."
    )

    starting_values = (
        {"d": 0.45, "phi": 0.05, "theta": 0.2},
        {"d": 0.7, "phi": 0.1, "theta": 0.55},
    )

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return [
            Parameter("d", search=(0, 0.999), at_least=0, below=1),
            Parameter("phi", search=(0, 0.5), at_least=0),
            Parameter("theta", search=(0, 0.95), at_least=0, below=1),
        ]

    def constraints(self) -> Sequence[Constraint]:
        nonnegative_weights = [
            Constraint("phi <= (1 - d) / 2", lambda v: (1 - v["d"]) / 2 - v["phi"]),
            Constraint("theta <= d + phi", lambda v: v["d"] + v["phi"] - v["theta"]),
        ]
        return nonnegative_weights if self.names else []

    def weights(self, values: Values) -> Vector:
        return fractional_weights(values["d"], values["phi"], -values["theta"], self.truncation)
