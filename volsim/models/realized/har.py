"""The heterogeneous autoregression."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field

from volsim.data.history import JUMP, RV, Series
from volsim.models.base.parameters import Parameter, Values
from volsim.models.realized.forms import signed_move
from volsim.models.realized.lags import MONTH, SPANS, har_weights, least_squares, trailing_means
from volsim.models.realized.regression import Lags, Regressed, Regression


class Har(Regression):
    """HAR (Corsi, 2009): tomorrow's realized variance from its means over a day, a week and a month.

        m[t+1] = omega + daily x[t] + weekly mean_5(x) + monthly mean_22(x)
        sigma[t]^2 = scale M[t],    where M is the RV at which x equals m
        RV[t] = M[t] exp(xi + tau1 z[t] + tau2 (z[t]^2 - 1) + u[t])

    The first equation is fitted by least squares, with White's standard errors, and the rest by maximum
    likelihood given it. `scale` takes up the night that RV misses. u is normal with the standard
    deviation `sigma_u`, and `xi` makes m the mean of x, so RV stays positive in every form. m is kept
    above history's least x, and beyond |z| = 5 RV grows in proportion to z^2. Over months, the forms
    other than `log` have much heavier tails than history, the more so with leverage.

    `leverage` (LHAR) adds each mean of signed moves, by `fall_` where it is negative and by `rise_`
    where not. A move is r / sqrt(RV), r or r |r|, as suits the form. With `jumps` (Corsi and Reno,
    2012) the three means are of x without its jumps, and `jump_` takes those of the rest. Paths
    resample the jumps' share of RV.
    """

    name: Literal["har"] = "har"
    leverage: bool = Field(False, description="Let falls and rises move the forecast.")
    jumps: bool = Field(False, description="Treat jumps apart; needs data.jumps or data.bipower.")

    @property
    def measures(self) -> tuple[str, ...]:
        return (RV, JUMP) if self.jumps else (RV,)

    @property
    def _prefixes(self) -> list[str]:
        return ["", *["jump_"] * self.jumps, *["fall_", "rise_"] * self.leverage]

    def regression_parameters(self) -> Sequence[Parameter]:
        names = ["omega", *(prefix + span for prefix in self._prefixes for span in SPANS)]
        return [Parameter(name, search=(-math.inf, math.inf)) for name in names]

    def regressed(self, series: Series) -> Regressed:
        x, smooth = self.parts(series)
        moves = trailing_means(signed_move(self.power, series.changes, series.measures[RV]))
        means = {
            "": trailing_means(smooth),
            "jump_": trailing_means(x - smooth),
            "fall_": np.minimum(moves, 0),
            "rise_": np.maximum(moves, 0),
        }
        design = np.column_stack([np.ones(len(moves)), *(means[own] for own in self._prefixes)])[
            :-1
        ]
        names = [parameter.name for parameter in self.regression_parameters()]
        free = [name not in self.fixed for name in names]
        held = design @ [self.fixed.get(name, 0.0) for name in names]
        found, covariance = least_squares(design[:, free], x[MONTH:] - held)
        return Regressed(
            dict(zip(np.compress(free, names).tolist(), found.tolist(), strict=True)), covariance
        )

    def lags(self, values: Values) -> Lags:
        smooth, jumps, *signed = (
            [values.get(prefix + span, 0.0) for span in SPANS]
            for prefix in ("", "jump_", *["fall_", "rise_"] * self.leverage)
        )
        weights = np.column_stack([har_weights(*smooth), har_weights(*jumps)])
        return Lags(values["omega"], weights, np.array(signed, float).reshape(-1, len(SPANS)))
