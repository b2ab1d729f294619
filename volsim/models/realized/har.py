"""The heterogeneous autoregression (HAR) of the realized variance."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import JUMP, RV, Series
from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.forms import signed_move
from volsim.models.realized.lags import MONTH, SPANS, har_weights, least_squares, trailing_means
from volsim.models.realized.regression import LagWeights, RealizedRegression, RegressionFit


class Har(RealizedRegression):
    """HAR (Corsi, 2009): realized variance is regressed on its daily, weekly and monthly means.

        m[t+1] = omega + daily x[t] + weekly mean_5(x) + monthly mean_22(x)
        sigma[t]^2 = scale M[t],    where M is the RV at which x equals m
        RV[t] = M[t] exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    x is log RV, the square root of RV or RV itself, as `form` says. m is the forecast of x, and
    mean_5 and mean_22 are the means of the last 5 and 22 days. The first equation is fitted by
    least squares, with White's standard errors. The others are then fitted by maximum likelihood.

    `scale` accounts for the overnight variance that RV misses. u is normal with the standard
    deviation `sigma_u`, and `xi` is set so that m is the conditional mean of x. The error
    multiplies the forecast, so RV stays positive in every form. m is kept above the smallest x in
    the history, and beyond |z| = 5 RV grows only in proportion to z^2. Over months, the forms other
    than `log` give much heavier tails than history has, especially with leverage.

    `leverage` (LHAR) adds the daily, weekly and monthly means of past returns to the regression.
    Each mean has a `fall_` coefficient for when it is negative, and a `rise_` coefficient for when
    it is not. The return enters as r / sqrt(RV) in the log form, as r in the volatility form, and
    as r |r| in the variance form.

    With `jumps` (Corsi and Reno, 2012), `daily`, `weekly` and `monthly` apply to the continuous
    part of x, and the `jump_` coefficients to its jump part. Simulated paths resample the
    historical share of jumps in RV.
    """

    name: Literal["har"] = "har"
    leverage: bool = Field(
        False, description="Whether past falls and rises enter the forecast (LHAR)."
    )
    jumps: bool = Field(
        False,
        description="Whether jumps have coefficients of their own. This needs data.jumps or data.bipower.",
    )

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV, JUMP) if self.jumps else (RV,)

    @property
    def _prefixes(self) -> list[str]:
        """The prefix of each group of daily, weekly and monthly coefficients."""
        prefixes = [""]
        if self.jumps:
            prefixes.append("jump_")
        if self.leverage:
            prefixes += ["fall_", "rise_"]
        return prefixes

    def regression_parameters(self) -> Sequence[Parameter]:
        names = ["omega", *(prefix + span for prefix in self._prefixes for span in SPANS)]
        return [Parameter(name, search=(-math.inf, math.inf)) for name in names]

    def fit_regression(self, series: Series) -> RegressionFit:
        x, continuous = self.x_and_continuous_part(series)
        moves = trailing_means(signed_move(self.power, series.changes, series.measures[RV]))
        means = {
            "": trailing_means(continuous),
            "jump_": trailing_means(x - continuous),
            "fall_": np.minimum(moves, 0),
            "rise_": np.maximum(moves, 0),
        }
        regressors = [means[prefix] for prefix in self._prefixes]
        design = np.column_stack([np.ones(len(moves)), *regressors])[:-1]
        names = [parameter.name for parameter in self.regression_parameters()]
        free = [name not in self.fixed for name in names]
        fixed_part = design @ [self.fixed.get(name, 0.0) for name in names]
        coefficients, covariance = least_squares(design[:, free], x[MONTH:] - fixed_part)
        return RegressionFit(
            dict(zip(np.compress(free, names).tolist(), coefficients.tolist(), strict=True)),
            covariance,
        )

    def lag_weights(self, values: Values) -> LagWeights:
        def slopes(prefix: str) -> list[float]:
            return [values.get(prefix + span, 0.0) for span in SPANS]

        signed = [slopes("fall_"), slopes("rise_")] if self.leverage else []
        weights = np.column_stack([har_weights(*slopes("")), har_weights(*slopes("jump_"))])
        return LagWeights(values["omega"], weights, np.array(signed, float).reshape(-1, len(SPANS)))
