"""Exponential GARCH."""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from volsim.core.errors import InputError
from volsim.data.history import Factor
from volsim.models.base.location_scale import DistributionOf
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values, lag_names
from volsim.models.distributions import DISTRIBUTIONS
from volsim.models.distributions.distribution import Distribution
from volsim.models.garch.lagged import LaggedGarch, LaggedRecursion, LagOrders
from volsim.models.garch.theory import dominant_root, half_life
from volsim.numerics.arrays import Matrix
from volsim.numerics.jit import Number, Numbers, exp, inline, log

_NORMAL_MEAN_ABS = math.sqrt(2 / math.pi)
_SUMMED_LAGS = 200  # of a long-run moment; an integral stands in for the later ones
_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


@inline
def _news(alpha: Number, gamma: Number, delta: Number, e: Number, sigma: Number) -> Number:
    z = e / sigma
    return alpha * (abs(z) - _NORMAL_MEAN_ABS) + gamma * z


@inline
def _no_news(
    alpha: Number, gamma: Number, delta: Number, residuals: Numbers, rms: Number
) -> Number:
    return 0.0


@inline
def _log_variance(sigma: Number, delta: Number) -> Number:
    return 2.0 * log(sigma)


@inline
def _to_volatility(scale: Number, delta: Number) -> Number:
    return exp(0.5 * scale)


class Egarch(LagOrders, LaggedGarch):
    """EGARCH (Nelson, 1991): the log variance is linear in the magnitude and sign of shocks.

        log sigma[t]^2 = omega + alpha (|z[t-1]| - sqrt(2 / pi)) + gamma z[t-1]
                         + beta log sigma[t-1]^2

    A negative `gamma` is the leverage effect. Under `t` and `skew_t` innovations the unconditional
    variance is infinite, and long paths can explode. With `ged`, `nig` or `normal` innovations the
    tails are thin enough to avoid this.
    """

    name: Literal["egarch"] = "egarch"

    captures = frozenset({"fat tails", "clustering", "leverage"})
    volatility_recursion = LaggedRecursion(_news, _log_variance, _to_volatility, _no_news)
    # omega holds (1 - beta) times the log variance, and so the data's unit.
    intercept = Parameter("omega", search=(-1000, 1000))
    news_parameters = (Parameter("alpha", search=(-2, 3)), Parameter("gamma", search=(-2, 2)))
    starting_values = (
        {"alpha": 0.14, "gamma": -0.08, "beta": 0.98},
        {"alpha": 0.06, "gamma": 0.0, "beta": 0.99},
        {"alpha": 0.3, "gamma": 0.0, "beta": 0.7},
    )

    def mean_news(
        self, alpha: float, gamma: float, delta: float, distribution: Distribution
    ) -> float:
        return 0.0

    def volatility_constraints(self, distribution_of: DistributionOf) -> Sequence[Constraint]:
        # If large shocks calmed the model, its filter would magnify errors instead of forgetting
        # them (Wintenberger, 2013), and on short samples the likelihood would break into spikes.
        names = lag_names("alpha", self.p)
        positive_news = Constraint(
            " + ".join(names) + " >= 0", lambda v: sum(v[name] for name in names)
        )
        return [positive_news, *super().volatility_constraints(distribution_of)]

    def targeting_obstacle(self) -> str | None:
        distribution = DISTRIBUTIONS[self.innovations]
        return self._heavy_tail_obstacle(distribution.assumed(distribution.start()))

    def _heavy_tail_obstacle(self, distribution: Distribution) -> str | None:
        """Return a message if the tails are heavier than exponential, so that there is no variance."""
        if min(distribution.tail_rates) > 0:
            return None
        return (
            f"egarch has no variance under {self.innovations} innovations; use ged, nig or normal"
        )

    def targeted_omega(self, values: Values, distribution: Distribution, variance: float) -> float:
        # The tails of an empirical distribution were not known when the options were checked.
        if obstacle := self._heavy_tail_obstacle(distribution):
            raise InputError(f"variance_targeting: {obstacle}")
        gap = 1 - self.persistence(values, distribution)
        without_omega = self._log_moment({**values, "omega": 0.0}, distribution, 1)
        return gap * (math.log(variance) - without_omega)

    def _beta_decay_rate(self, values: Values) -> float:
        """Return the share of a shock to the log variance that survives a step in the long run."""
        return dominant_root(self.lag_table(values)[:, 2])

    def _impulse_responses(self, values: Values) -> Matrix:
        """Return the weights of |z| and of z in the log variance, with a row for each later day."""
        lags = self.lag_table(values)
        responses = np.zeros((len(lags) + _SUMMED_LAGS, 2))
        for day in range(_SUMMED_LAGS):
            direct = lags[day, :2] if day < len(lags) else 0
            responses[len(lags) + day] = direct + lags[::-1, 2] @ responses[day : day + len(lags)]
        return responses[len(lags) :]

    def _log_moment(self, values: Values, distribution: Distribution, order: int) -> float:
        """Return log E[sigma^(2 order)], which sums the cumulant function of every past shock."""
        responses = order * self._impulse_responses(values)
        rate, nodes = self._beta_decay_rate(values), distribution.nodes()
        slopes = (responses @ [[1, 1], [-1, 1]]).max(axis=0)  # in |z|, for falls and for rises
        if rate >= 1 or ((slopes > 0) & (slopes >= distribution.tail_rates)).any():
            return math.inf

        def cumulants(weights: Matrix) -> Matrix:
            return nodes.log_mean_exp(_news(weights[:, :1], weights[:, 1:], 0.0, nodes.z, 1.0))

        total = float(cumulants(responses).sum())
        if rate > 0:  # the rest decays geometrically, and its sum is nearly an integral
            shares = (_GAUSS_NODES + 1) / 2
            rest = cumulants(np.outer(shares, responses[-1] * math.sqrt(rate)))
            total -= float(_GAUSS_WEIGHTS / 2 @ (rest / shares)) / math.log(rate)
        return total + order * values["omega"] / (1 - self.persistence(values, distribution))

    def long_run_variance(self, estimate: Estimate) -> float:
        return math.exp(self._log_moment(estimate.parameters, self.distribution(estimate), 1))

    def volatility_decay_rate(self, estimate: Estimate) -> float:
        return self._beta_decay_rate(estimate.parameters)

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        values, distribution = estimate.parameters, self.distribution(estimate)
        rate = self._beta_decay_rate(values)
        second, fourth = (self._log_moment(values, distribution, order) for order in (1, 2))
        with np.errstate(over="ignore"):
            volatility = float(np.exp(second / 2))
            kurtosis_ratio = float(np.exp(fourth - 2 * second)) if fourth < math.inf else math.inf
        return {
            "persistence": self.persistence(values, distribution),
            "half_life": half_life(rate),
            "long_run_volatility": volatility,
            "lyapunov": math.log(rate) if rate else None,
            "kurtosis": distribution.abs_moment(4) * kurtosis_ratio,
            "tail_index": None,
            **distribution.properties(),
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        if self._log_moment(estimate.parameters, self.distribution(estimate), 1) < math.inf:
            return ()
        return [
            f"egarch has no finite variance under these {self.innovations} innovations, so a few "
            "simulated paths will explode; use ged, nig or normal innovations, or the model gjr"
        ]
