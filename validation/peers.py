"""The models that volsim and arch both have, and arch's likelihood under volsim's start values."""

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
class Shared:
    options: dict[str, Any]
    process: str
    arguments: dict[str, Any] = field(default_factory=dict)

    def ours(self, distribution: str) -> MarginalModel:
        return choose(MarginalModel, {**self.options, "innovations": distribution})

    def theirs(self, distribution: str, returns: Vector) -> Any:
        process = getattr(univariate, self.process)(**self.arguments)
        return univariate.ConstantMean(
            returns, volatility=process, distribution=DISTRIBUTIONS[distribution](), rescale=False
        )

    def names(self, distribution: str) -> list[str]:
        """volsim's parameters in arch's order. arch's EWMA has only the decay."""
        names = [parameter.name for parameter in self.ours(distribution).parameters()]
        return [name for name in names if name != "alpha" or self.process != "EWMAVariance"]

    def their_likelihood(self, distribution: str, returns: Vector, values: Values) -> float:
        model = self.theirs(distribution, returns)
        mu, *rest = (values[name] for name in self.names(distribution))
        own, shape = np.split(np.array(rest), [model.volatility.num_params])
        residuals, variances = returns - mu, np.empty(len(returns))
        start = model.volatility.backcast_transform(self._start(residuals, values))
        unbounded = np.tile([1e-300, 1e300], (len(returns), 1))
        model.volatility.compute_variance(own, residuals, variances, start, unbounded)
        return float(model.distribution.loglikelihood(shape, residuals, variances))

    def _start(self, residuals: Vector, values: Values) -> float:
        """arch's APARCH ignores gamma before the sample; this gives it volsim's first variance."""
        start = float(np.mean(residuals**2))
        if self.process != "APARCH":
            return start
        alpha, gamma, beta, delta = (values[name] for name in ("alpha", "gamma", "beta", "delta"))
        news = alpha * np.mean((abs(residuals) - gamma * residuals) ** delta)
        return float(((news + beta * start ** (delta / 2)) / (alpha + beta)) ** (2 / delta))

    def their_optimum(self, distribution: str, returns: Vector) -> Values:
        found = self.theirs(distribution, returns).fit(
            disp="off", show_warning=False, backcast=returns.var()
        )
        values = dict(zip(self.names(distribution), found.params.tolist(), strict=True))
        return values | ({"alpha": 1 - values["beta"]} if self.process == "EWMAVariance" else {})


SHARED = {
    "arch(5)": Shared({"name": "arch", "p": 5}, "ARCH", {"p": 5}),
    "garch": Shared({"name": "garch"}, "GARCH"),
    "garch(2, 2)": Shared({"name": "garch", "p": 2, "q": 2}, "GARCH", {"p": 2, "q": 2}),
    "ewma": Shared({"name": "ewma"}, "EWMAVariance", {"lam": None}),
    "gjr": Shared({"name": "gjr"}, "GARCH", {"o": 1}),
    "tgarch": Shared({"name": "tgarch"}, "GARCH", {"o": 1, "power": 1.0}),
    "aparch": Shared({"name": "aparch"}, "APARCH"),
    "egarch": Shared({"name": "egarch"}, "EGARCH", {"o": 1}),
    "figarch": Shared({"name": "figarch"}, "FIGARCH"),
}


def their_backtest(
    changes: Vector, distribution: str, asymmetric: bool, levels: Sequence[float]
) -> tuple[Vector, Vector, Vector]:
    """The loop that a user of arch would write: window 1,000, refit every 250, in percent.

    Returns the outcomes, and VaR and ES with a column a level.
    """
    returns, var, es = 100 * changes, [], []
    for first in range(1000, len(returns), 250):
        span = returns[first - 1000 : first + 250]
        model = univariate.ConstantMean(
            span,
            volatility=univariate.GARCH(o=int(asymmetric)),
            distribution=DISTRIBUTIONS[distribution](),
        )
        found = model.fit(last_obs=1000, disp="off", show_warning=False)
        sigma = np.sqrt(found.forecast(start=999).variance.to_numpy()[:-1])
        shape = found.params.to_numpy()[1 + model.volatility.num_params :]
        tails = 1 - np.array(levels)
        quantiles = model.distribution.ppf(tails, shape)
        means = [
            model.distribution.partial_moment(1, q, shape) / p
            for q, p in zip(quantiles, tails, strict=True)
        ]
        var.append(-found.params["mu"] - sigma * quantiles)
        es.append(-found.params["mu"] - sigma * means)
    return returns[1000:], np.concatenate(var), np.concatenate(es)
