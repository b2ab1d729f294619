"""The models that volsim and arch both have, and arch's likelihood under volsim's pre-sample values."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from arch import univariate

from volsim.config.model_choice import choose
from volsim.models.base.marginal import MarginalModel
from volsim.models.base.parameters import Values
from volsim.numerics.arrays import Vector

DISTRIBUTIONS = {
    "normal": univariate.Normal,
    "t": univariate.StudentsT,
    "skew_t": univariate.SkewStudent,
    "ged": univariate.GeneralizedError,
}


@dataclass(frozen=True)
class SharedModel:
    """A model as volsim's options, and as the name and arguments of arch's volatility process."""

    options: dict[str, Any]
    process: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def ours(self, distribution: str) -> MarginalModel:
        """Return volsim's model with these innovations."""
        return choose(MarginalModel, {**self.options, "innovations": distribution})

    def theirs(self, distribution: str, returns: Vector) -> Any:
        """Return arch's model of these returns."""
        process = getattr(univariate, self.process)(**self.arguments)
        return univariate.ConstantMean(
            returns, volatility=process, distribution=DISTRIBUTIONS[distribution](), rescale=False
        )

    def names(self, distribution: str) -> list[str]:
        """Return the names of volsim's parameters in arch's order. arch's EWMA has no alpha."""
        names = [parameter.name for parameter in self.ours(distribution).parameters()]
        return [name for name in names if name != "alpha" or self.process != "EWMAVariance"]

    def their_likelihood(self, distribution: str, returns: Vector, values: Values) -> float:
        """Return arch's log-likelihood at these values, starting from volsim's first variance."""
        model = self.theirs(distribution, returns)
        mu, *rest = (values[name] for name in self.names(distribution))
        volatility_values, shape = np.split(np.array(rest), [model.volatility.num_params])
        residuals, variances = returns - mu, np.empty(len(returns))
        start = model.volatility.backcast_transform(self._start(residuals, values))
        unbounded = np.tile([1e-300, 1e300], (len(returns), 1))
        model.volatility.compute_variance(volatility_values, residuals, variances, start, unbounded)
        return float(model.distribution.loglikelihood(shape, residuals, variances))

    def _start(self, residuals: Vector, values: Values) -> float:
        """Return the backcast that gives arch the same first variance as volsim.

        It is the residuals' mean square, except that arch's APARCH ignores gamma before the sample.
        """
        start = float(np.mean(residuals**2))
        if self.process != "APARCH":
            return start
        alpha, gamma, beta, delta = (values[name] for name in ("alpha", "gamma", "beta", "delta"))
        news = alpha * np.mean((abs(residuals) - gamma * residuals) ** delta)
        return float(((news + beta * start ** (delta / 2)) / (alpha + beta)) ** (2 / delta))

    def their_optimum(self, distribution: str, returns: Vector) -> Values:
        """Return arch's estimates under volsim's names."""
        result = self.theirs(distribution, returns).fit(
            disp="off", show_warning=False, backcast=returns.var()
        )
        values = dict(zip(self.names(distribution), result.params.tolist(), strict=True))
        return values | ({"alpha": 1 - values["beta"]} if self.process == "EWMAVariance" else {})


SHARED = {
    "arch(5)": SharedModel({"name": "arch", "p": 5}, "ARCH", {"p": 5}),
    "garch": SharedModel({"name": "garch"}, "GARCH"),
    "garch(2, 2)": SharedModel({"name": "garch", "p": 2, "q": 2}, "GARCH", {"p": 2, "q": 2}),
    "ewma": SharedModel({"name": "ewma"}, "EWMAVariance", {"lam": None}),
    "gjr": SharedModel({"name": "gjr"}, "GARCH", {"o": 1}),
    "tgarch": SharedModel({"name": "tgarch"}, "GARCH", {"o": 1, "power": 1.0}),
    "aparch": SharedModel({"name": "aparch"}, "APARCH"),
    "egarch": SharedModel({"name": "egarch"}, "EGARCH", {"o": 1}),
    "figarch": SharedModel({"name": "figarch"}, "FIGARCH"),
}


def their_backtest(
    changes: Vector, distribution: str, asymmetric: bool, levels: Sequence[float]
) -> tuple[Vector, Vector, Vector]:
    """Backtest as a user of arch would: in percent, with a window of 1,000 and a refit every 250.

    Returns the outcomes, and the VaR and the ES with a column for each level.
    """
    returns, var, es = 100 * changes, [], []
    for first in range(1000, len(returns), 250):
        span = returns[first - 1000 : first + 250]
        model = univariate.ConstantMean(
            span,
            volatility=univariate.GARCH(o=int(asymmetric)),
            distribution=DISTRIBUTIONS[distribution](),
        )
        result = model.fit(last_obs=1000, disp="off", show_warning=False)
        sigma = np.sqrt(result.forecast(start=999).variance.to_numpy()[:-1])
        shape = result.params.to_numpy()[1 + model.volatility.num_params :]
        tails = 1 - np.array(levels)
        quantiles = model.distribution.ppf(tails, shape)
        means = [
            model.distribution.partial_moment(1, q, shape) / p
            for q, p in zip(quantiles, tails, strict=True)
        ]
        var.append(-result.params["mu"] - sigma * quantiles)
        es.append(-result.params["mu"] - sigma * means)
    return returns[1000:], np.concatenate(var), np.concatenate(es)
