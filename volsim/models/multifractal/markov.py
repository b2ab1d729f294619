"""The base of the models whose variance follows hidden Markov chains."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from volsim.data.history import RV, Factor, Series
from volsim.models.base.marginal import Filtered, MarginalModel, Process
from volsim.models.base.model import Properties
from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values, check_values
from volsim.models.base.state import State, stored_array
from volsim.models.distributions.state_mixture import StateMixture
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import Likelihood
from volsim.models.multifractal import leverage
from volsim.models.multifractal.chains import Chains
from volsim.models.multifractal.filtering import HamiltonFilter
from volsim.models.multifractal.hmm_likelihood import HmmLikelihood, log_densities
from volsim.models.multifractal.leverage import LeverageFactor, LeverageStart
from volsim.models.multifractal.observations import (
    Emission,
    NormalEmission,
    RealizedEmission,
    SeriesByLevel,
)
from volsim.models.multifractal.restarts import multistart
from volsim.models.multifractal.switching import MarkovSwitchingProcess, stored_state

# The ratios of long-run to historical volatility at which a fit warns. Twenty years of a long-memory
# volatility miss its long-run value by a tenth or two, so a quarter is more than sampling explains.
_DRIFT_RATIO, _EXPLOSION_RATIO = 1.25, 3.0
_START_LEVERAGE, _START_THETA = 0.3, 0.9  # with these, L is about two

LEVERAGE_START = (
    "Whether L is one for the first 70 days, or is backcast from those days in reverse."
)


class MarkovVariance(MarginalModel):
    """A model r = mu + sqrt(M L) e, where hidden Markov chains set M and past losses set L.

    A subclass supplies the chains, their parameters and their starting values. V stands for M L.
    """

    leverage: bool = Field(
        True, description="Whether falls raise the variance, through the leverage term L."
    )
    leverage_start: LeverageStart = Field("one", description=LEVERAGE_START)
    mean: Literal["constant", "zero"] = Field(
        "constant",
        description="Whether the mean has an estimated constant `mu`, or that constant is zero.",
    )
    observes: Literal["changes", "realized", "both"] | None = Field(
        None,
        description="The series that the model is fitted to. The default is `both` if the data have "
        "a realized variance, and `changes` otherwise.",
    )

    has_latent_state = True
    joint_emission: ClassVar[RealizedEmission]
    """The distribution of the realized variance when the changes are observed too."""
    realized_emission: ClassVar[RealizedEmission]
    """The distribution of the realized variance when it alone is observed."""

    @property
    @abstractmethod
    def size(self) -> tuple[int, int]:
        """The number of chains, and the number of states that each has."""

    @abstractmethod
    def chain_parameters(self) -> Sequence[Parameter]:
        """Return the parameters of the chains."""

    @abstractmethod
    def chains(self, values: Values) -> Chains:
        """Return the chains. The values may be complex, for complex-step differentiation."""

    @abstractmethod
    def chain_start(self, variance: float) -> Values:
        """Return starting values of the chains' parameters, under which M has about this mean."""

    @abstractmethod
    def distant_restarts(self, optimum: Values) -> Sequence[Values]:
        """Return very different values of the chains' parameters, with the optimum's scale of M."""

    def nearby_restarts(self, optimum: Values) -> Sequence[Values]:
        """Return values of the chains' parameters near which neighbouring optima are likely."""
        return ()

    @property
    def measures(self) -> tuple[str, ...]:
        return () if self.observes == "changes" else (RV,)

    def for_factor(self, factor: Factor) -> Self:
        observes = self.observes or ("both" if RV in factor.measures else "changes")
        resolved = self.model_copy(update={"observes": observes})
        check_values(resolved.fixed, resolved.parameters(), resolved.constraints())
        MarginalModel.for_factor(resolved, factor)
        return resolved

    @property
    def _rv_emission(self) -> RealizedEmission | None:
        """The distribution of the realized variance, or None if that is not observed."""
        if self.observes == "changes":
            return None
        return self.realized_emission if self.observes == "realized" else self.joint_emission

    @property
    def _emissions(self) -> list[Emission]:
        """The distribution of each observed series, given V."""
        changes = None if self.observes == "realized" else NormalEmission()
        return [emission for emission in (changes, self._rv_emission) if emission]

    def parameters(self) -> Sequence[Parameter]:
        has_mu = self.mean == "constant" and self.observes != "realized"
        return [
            *([Parameter("mu", search=(-10, 10), power=1)] if has_mu else []),
            *self.chain_parameters(),
            *(leverage.PARAMETERS if self.leverage else ()),
            *(parameter for emission in self._emissions for parameter in emission.parameters),
        ]

    def _sample_mean(self, series: Series) -> float:
        """Return the mean of the changes, or zero if the model has no mean."""
        return float(series.changes.mean()) if self.mean == "constant" else 0.0

    def hmm_likelihood(self, series: Series) -> HmmLikelihood:
        """Return the log-likelihood of a series as a function of the parameters."""
        return HmmLikelihood(
            series,
            self._emissions,
            self.chains,
            [parameter.name for parameter in self.chain_parameters()],
            self._sample_mean(series),
            self.leverage_start,
            HamiltonFilter(*self.size, len(series)),
        )

    def likelihood(self, series: Series) -> Likelihood:
        """Return the likelihood of a series, ready to be maximised."""
        hmm, scale = self.hmm_likelihood(series), float(series.changes.std())
        variance = series.measures[RV].mean() if self.observes == "realized" else scale**2
        start = {
            "mu": hmm.mu,
            "l": _START_LEVERAGE / scale,
            "theta": _START_THETA,
            **self.chain_start(float(variance) / (2 if self.leverage else 1)),
            **(self._rv_emission.start(series) if self._rv_emission else {}),
        }
        return Likelihood(
            hmm.terms,
            self.parameters(),
            self.constraints(),
            [start],
            self.fixed,
            scale,
            total=hmm.total,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        likelihood = self.likelihood(series)
        starts = multistart(likelihood, self.distant_restarts, self.nearby_restarts)
        estimate = maximum_likelihood.estimate(replace(likelihood, starts=starts), calibration)
        mean = self._sample_mean(series)
        variance = float(np.square(series.changes - mean).mean())
        arrays = {"sample_variance": [variance]}
        if self.observes == "realized":
            ratio = variance / float(series.measures[RV].mean())
            arrays |= {"sample_mean": [mean], "variance_ratio": [ratio]}
        warnings = [*estimate.warnings]
        if self.chains(estimate.parameters).decay_rate ** len(series) > 0.5:
            warnings.append(
                "the hidden state's half-life is longer than the history, which so says little of "
                "the long run; start paths from today, and do not rely on the long-run properties"
            )
        return estimate.model_copy(
            update={"observed": self.observes or "both", "arrays": arrays, "warnings": warnings}
        )

    def _mean_and_ratio(self, estimate: Estimate) -> tuple[float, float]:
        """Return the mean of a change, and the ratio of its variance to V."""
        if self.observes == "realized":
            mean = _stored_number(estimate, "sample_mean")
            return mean, _stored_number(estimate, "variance_ratio")
        return estimate.parameters.get("mu", 0.0), 1.0

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        mu, ratio = self._mean_and_ratio(estimate)
        values, chains = {**estimate.parameters, "mu": mu}, self.chains(estimate.parameters)
        presample = chains.long_run, self.leverage_start
        start, losses = presample if state is None else stored_state(state, chains, values)
        leverage_factor = LeverageFactor.along(series.changes, values, losses)
        log_variances = chains.log_variances + math.log(ratio)
        if RV in series.measures:
            emissions = self._emissions
            days = SeriesByLevel(series, mu, chains.log_variances, leverage_factor.logs)
        else:
            emissions = [NormalEmission()]
            days = SeriesByLevel(series, mu, log_variances, leverage_factor.logs)
        forward = HamiltonFilter(*self.size).run(
            chains, log_densities(emissions, values, days), start
        )
        predictive = StateMixture.of_variances(
            forward.predicted, np.exp(log_variances), mu, np.exp(leverage_factor.logs / 2)
        )
        loss_state = {"losses": leverage_factor.losses.tolist()} if self.leverage else {}
        return Filtered(predictive, {"probabilities": forward.last.tolist(), **loss_state})

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        values, (mu, ratio) = estimate.parameters, self._mean_and_ratio(estimate)
        return MarkovSwitchingProcess(self.chains(values), values, self._rv_emission, ratio, mu)

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        variance = _stored_number(estimate, "sample_variance")
        if not min(variance, self._mean_and_ratio(estimate)[1]) > 0:
            raise ValueError("sample_variance and variance_ratio must be positive")
        stored_state(state, self.chains(estimate.parameters), estimate.parameters)

    def decay_rate(self, estimate: Estimate) -> float:
        values = estimate.parameters
        # The losses are forgotten after their last lag, however near to one theta is.
        leverage_rate = min(values.get("theta", 0.0), 1 - 1 / leverage.LAGS)
        return max(self.chains(values).decay_rate, leverage_rate)

    @np.errstate(over="ignore", invalid="ignore")
    def _moments(self, estimate: Estimate) -> tuple[float, float]:
        """Return the long-run means of a change's variance and of its square, which may be infinite."""
        chains = self.chains(estimate.parameters)
        weights = leverage.lag_weights(estimate.parameters)
        variances = self._mean_and_ratio(estimate)[1] * np.exp(chains.log_variances)
        first, second = np.nan_to_num(
            leverage.long_run_moments(chains, variances, weights), nan=np.inf, posinf=np.inf
        ).tolist()
        return first, second

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        persistence = self.chains(estimate.parameters).decay_rate
        first, second = self._moments(estimate)
        return {
            "persistence": persistence,
            "half_life": math.log(0.5) / math.log(persistence) if 0 < persistence < 1 else None,
            "long_run_volatility": math.sqrt(first),
            "kurtosis": 3 * second / first / first if second < math.inf else math.inf,
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        ratio = math.sqrt(self._moments(estimate)[0] / _stored_number(estimate, "sample_variance"))
        if 1 / _DRIFT_RATIO < ratio < _DRIFT_RATIO:
            return ()
        levered = estimate.parameters.get("l", 0.0) > 0
        finding = f"the long-run volatility is {ratio:.3g} times the history's"
        if levered and ratio > _EXPLOSION_RATIO:
            return [
                f"the leverage term explodes when the hidden variance is high: {finding}; set "
                "model.leverage: false, or fix l and theta at less"
            ]
        warning = f"{finding}, so simulated variance drifts away from it; keep the horizon short"
        if levered:
            return [f"with the leverage term, {warning}, or try model.leverage: false"]
        return [warning]


def _stored_number(estimate: Estimate, name: str) -> float:
    """Return the single number in one of the estimate's arrays, or raise ValueError."""
    return float(stored_array(estimate.arrays, name, 1)[0])
