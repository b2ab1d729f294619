"""What the models whose variance follows hidden Markov chains share. Each adds its chains."""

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
from volsim.models.multifractal.observations import SeriesByLevel, RealizedEmission, NormalEmission, Emission
from volsim.models.multifractal.restarts import multistart
from volsim.models.multifractal.switching import MarkovSwitchingProcess, stored_state

# Long-run volatility over history's. Twenty years of a long-memory volatility miss their own
# long-run value by a tenth or two, so a quarter is more than sampling explains.
_DRIFT_RATIO, _EXPLOSION_RATIO = 1.25, 3.0
_START_LEVERAGE, _START_THETA = 0.3, 0.9  # with these, L is about two

LEVERAGE_START = "L is one for the first 70 days, or starts from those days in reverse."


class MarkovVariance(MarginalModel):
    """r = mu + sqrt(V) e, where V = M L: hidden chains set M, and past losses set L."""

    leverage: bool = Field(True, description="Losses raise the variance, through L.")
    leverage_start: LeverageStart = Field("one", description=LEVERAGE_START)
    mean: Literal["constant", "zero"] = Field("constant", description="Whether there is a `mu`.")
    observes: Literal["changes", "realized", "both"] | None = Field(
        None,
        description="What it is fitted to. Default: both if the data have a realized variance, "
        "else changes.",
    )

    has_latent_state = True
    joint_emission: ClassVar[RealizedEmission]
    """The distribution of the realized variance where changes are observed too."""
    realized_emission: ClassVar[RealizedEmission]

    @property
    @abstractmethod
    def size(self) -> tuple[int, int]:
        """How many chains there are, and how many states each has."""

    @abstractmethod
    def chain_parameters(self) -> Sequence[Parameter]: ...

    @abstractmethod
    def chains(self, values: Values) -> Chains:
        """It must also work on complex values, through which it is differentiated."""

    @abstractmethod
    def chain_start(self, variance: float) -> Values:
        """At the chains' parameters, where M has about this mean."""

    @abstractmethod
    def distant_restarts(self, found: Values) -> Sequence[Values]:
        """At the chains' parameters, once one optimum has shown the size and spread of M."""

    def nearby_restarts(self, found: Values) -> Sequence[Values]:
        """Where the optima next to this one are likely to be."""
        return ()

    @property
    def measures(self) -> tuple[str, ...]:
        return () if self.observes == "changes" else (RV,)

    def for_factor(self, factor: Factor) -> Self:
        observes = self.observes or ("both" if RV in factor.measures else "changes")
        settled = self.model_copy(update={"observes": observes})
        check_values(settled.fixed, settled.parameters(), settled.constraints())
        MarginalModel.for_factor(settled, factor)
        return settled

    @property
    def _rv_emission(self) -> RealizedEmission | None:
        if self.observes == "changes":
            return None
        return self.realized_emission if self.observes == "realized" else self.joint_emission

    @property
    def _emissions(self) -> list[Emission]:
        changes = None if self.observes == "realized" else NormalEmission()
        return [own for own in (changes, self._rv_emission) if own]

    def parameters(self) -> Sequence[Parameter]:
        has_mu = self.mean == "constant" and self.observes != "realized"
        return [
            *[Parameter("mu", search=(-10, 10), power=1)] * has_mu,
            *self.chain_parameters(),
            *leverage.PARAMETERS * self.leverage,
            *(parameter for own in self._emissions for parameter in own.parameters),
        ]

    def _sample_mean(self, series: Series) -> float:
        return float(series.changes.mean()) if self.mean == "constant" else 0.0

    def evidence(self, series: Series) -> HmmLikelihood:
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
        evidence, scale = self.evidence(series), float(series.changes.std())
        variance = series.measures[RV].mean() if self.observes == "realized" else scale**2
        start = {
            "mu": evidence.mu,
            "l": _START_LEVERAGE / scale,
            "theta": _START_THETA,
            **self.chain_start(float(variance) / (2 if self.leverage else 1)),
            **(self._rv_emission.start(series) if self._rv_emission else {}),
        }
        return Likelihood(
            evidence.terms,
            self.parameters(),
            self.constraints(),
            [start],
            self.fixed,
            scale,
            total=evidence.total,
        )

    def fit(self, series: Series, calibration: Calibration) -> Estimate:
        likelihood = self.likelihood(series)
        starts = multistart(likelihood, self.distant_restarts, self.nearby_restarts)
        found = maximum_likelihood.estimate(replace(likelihood, starts=starts), calibration)
        mean = self._sample_mean(series)
        variance = float(np.square(series.changes - mean).mean())
        arrays = {"sample_variance": [variance]}
        if self.observes == "realized":
            ratio = variance / float(series.measures[RV].mean())
            arrays |= {"sample_mean": [mean], "variance_ratio": [ratio]}
        warnings = [*found.warnings]
        if self.chains(found.parameters).decay_rate ** len(series) > 0.5:
            warnings.append(
                "the hidden state's half-life is longer than the history, which so says little of "
                "the long run; start paths from today, and do not rely on the long-run properties"
            )
        return found.model_copy(
            update={"observed": self.observes or "both", "arrays": arrays, "warnings": warnings}
        )

    def _mean_and_ratio(self, estimate: Estimate) -> tuple[float, float]:
        """The mean of a change, and its variance over V."""
        if self.observes == "realized":
            return _stored_number(estimate, "sample_mean"), _stored_number(estimate, "variance_ratio")
        return estimate.parameters.get("mu", 0.0), 1.0

    def filter(self, estimate: Estimate, series: Series, state: State | None = None) -> Filtered:
        mu, ratio = self._mean_and_ratio(estimate)
        values, chains = {**estimate.parameters, "mu": mu}, self.chains(estimate.parameters)
        before_sample = chains.long_run, self.leverage_start
        start, losses = before_sample if state is None else stored_state(state, chains, values)
        lever = LeverageFactor.along(series.changes, values, losses)
        log_variances = chains.log_variances + math.log(ratio)
        if RV in series.measures:
            seen, days = self._emissions, SeriesByLevel(series, mu, chains.log_variances, lever.logs)
        else:
            seen, days = [NormalEmission()], SeriesByLevel(series, mu, log_variances, lever.logs)
        found = HamiltonFilter(*self.size).run(chains, log_densities(seen, values, days), start)
        predictive = StateMixture.of_variances(
            found.predicted, np.exp(log_variances), mu, np.exp(lever.logs / 2)
        )
        remembered = {"losses": lever.losses.tolist()} if self.leverage else {}
        return Filtered(predictive, {"probabilities": found.last.tolist(), **remembered})

    def process(self, estimate: Estimate, factor: Factor) -> Process:
        values, (mu, ratio) = estimate.parameters, self._mean_and_ratio(estimate)
        return MarkovSwitchingProcess(self.chains(values), values, self._rv_emission, ratio, mu)

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        if not min(_stored_number(estimate, "sample_variance"), self._mean_and_ratio(estimate)[1]) > 0:
            raise ValueError("sample_variance and variance_ratio must be positive")
        stored_state(state, self.chains(estimate.parameters), estimate.parameters)

    def decay_rate(self, estimate: Estimate) -> float:
        values = estimate.parameters
        # The losses are forgotten after their last lag, however near to one theta is.
        fading = min(values.get("theta", 0.0), 1 - 1 / leverage.LAGS)
        return max(self.chains(values).decay_rate, fading)

    @np.errstate(over="ignore", invalid="ignore")
    def _moments(self, estimate: Estimate) -> tuple[float, float]:
        """The long-run means of a change's variance and of its square. They may overflow."""
        chains, weights = (
            self.chains(estimate.parameters),
            leverage.lag_weights(estimate.parameters),
        )
        variances = self._mean_and_ratio(estimate)[1] * np.exp(chains.log_variances)
        first, second = np.nan_to_num(
            leverage.long_run_moments(chains, variances, weights), nan=np.inf, posinf=np.inf
        ).tolist()
        return first, second

    def properties(self, estimate: Estimate, factor: Factor) -> Properties:
        persistence, (first, second) = (
            self.chains(estimate.parameters).decay_rate,
            self._moments(estimate),
        )
        return {
            "persistence": persistence,
            "half_life": math.log(0.5) / math.log(persistence) if 0 < persistence < 1 else None,
            "long_run_volatility": math.sqrt(first),
            "kurtosis": 3 * second / first / first if second < math.inf else math.inf,
        }

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        times = math.sqrt(self._moments(estimate)[0] / _stored_number(estimate, "sample_variance"))
        if 1 / _DRIFT_RATIO < times < _DRIFT_RATIO:
            return ()
        levered = estimate.parameters.get("l", 0.0) > 0
        finding = f"the long-run volatility is {times:.3g} times the history's"
        if levered and times > _EXPLOSION_RATIO:
            return [
                f"the leverage term explodes when the hidden variance is high: {finding}; set "
                "model.leverage: false, or fix l and theta at less"
            ]
        return [
            f"{'with the leverage term, ' * levered}{finding}, so simulated variance drifts away "
            f"from it; keep the horizon short{', or try model.leverage: false' * levered}"
        ]


def _stored_number(estimate: Estimate, name: str) -> float:
    return float(stored_array(estimate.arrays, name, 1)[0])
