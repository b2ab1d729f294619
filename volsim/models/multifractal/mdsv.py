"""Multifractal discrete stochastic volatility, and the Markov-switching multifractal within it."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from volsim.core.records import Count, problem
from volsim.models.base.parameters import Estimate, Parameter, Values
from volsim.models.multifractal.chains import Chains, binomial_distribution
from volsim.models.multifractal.markov import MarkovVariance
from volsim.models.multifractal.observations import GammaEmission, LogNormalEmission
from volsim.numerics.jit import LANES

_MAX_JOINT_STATES = 4096  # a fit holds every one's probability on every day

_SIGMA = Parameter("sigma", search=(0.01, 100), power=1, above=0, pole=0)
_NU0 = Parameter("nu0", search=(0.01, 0.999), above=0, below=1)
_OMEGA = Parameter("omega", search=(0.001, 0.999), above=0, below=1)
_A = Parameter("a", search=(0.01, 0.99999), above=0, below=1, pole=1)
_B = Parameter("b", search=(1, 1000), at_least=1, pole=0)

# Starting values of omega, and of the rates at which the slowest and the fastest chain redraw. They
# span the optima that stock indexes have.
_START = 0.3, 0.002, 0.5
_DISTANT_STARTS = (0.12, 0.0006, 3.0), (0.25, 0.0006, 0.4), (0.12, 0.003, 0.5), (0.35, 0.004, 1.5)
_START_STD = 0.7


class _ChainSummary(NamedTuple):
    """The chains' parameters, in terms that mean the same for any number of chains and states."""

    centre: float
    """The mean of log M."""
    spread: float
    """The standard deviation of log M."""
    omega: float
    slowest: float
    """The rate at which the slowest chain redraws its state."""
    fastest: float
    """The rate at which the fastest chain redraws its state."""


class Multifractal(MarkovVariance):
    """The base of MDSV and MSM, whose chains redraw their states at ever faster rates."""

    components: Count = Field(2, ge=1, description="The number of chains, N.")

    joint_emission, realized_emission = LogNormalEmission(), GammaEmission(inverse=False)

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        count, states = self.size
        if count > (most := int(math.log(_MAX_JOINT_STATES + 0.5, states))):
            raise problem(
                f"{count} chains of {states} states are too many to filter: together they may have "
                f"{_MAX_JOINT_STATES:,} states; use at most {most} components",
                "components",
            )
        return self

    def chain_parameters(self) -> Sequence[Parameter]:
        return [_SIGMA, _NU0, _A, _B] if self.components > 1 else [_SIGMA, _NU0, _A]

    def chains(self, values: Values) -> Chains:
        (count, states), omega = self.size, values.get("omega", 0.5)
        ratio, top = (2 - values["nu0"]) / values["nu0"], count * (states - 1)
        lowest = 2 * np.log(values["sigma"]) - top * np.log(1 - omega + omega * ratio)
        return Chains.from_redraws(
            np.log(values["a"]) * values.get("b", 1.0) ** np.arange(count),
            binomial_distribution(states, omega),
            lowest + np.log(ratio) * np.arange(top + 1),
        )

    def cautions(self, estimate: Estimate) -> Sequence[str]:
        cautions = [*super().cautions(estimate)]
        if "nu0" in estimate.on_bound:
            cautions.append(
                "nu0 is on its bound, as happens with stale values or no clustering; choose another "
                "span with data.start, or another model"
            )
        return cautions

    def chain_start(self, variance: float) -> Values:
        centre = math.log(variance) - _START_STD**2
        return self._values(_ChainSummary(centre, _START_STD, *_START))

    def distant_restarts(self, optimum: Values) -> Sequence[Values]:
        centre, spread, *_ = self._summary(optimum)
        return [self._values(_ChainSummary(centre, spread, *start)) for start in _DISTANT_STARTS]

    def nearby_restarts(self, optimum: Values) -> Sequence[Values]:
        """Shift the grid of variances, since optima differ by where on that grid the history lies."""
        (count, states), current = self.size, self._summary(optimum)
        omega_step, half_spacing = 1 / (count * (states - 1)), math.log(2 / optimum["nu0"] - 1) / 2
        summaries = [
            current._replace(centre=current.centre + shift)
            for shift in (-half_spacing, half_spacing)
        ]
        if b := optimum.get("b"):
            # A slowest chain that stays high throughout is wasted: trade it for a faster one.
            faster = current._replace(slowest=b * current.slowest, fastest=b * current.fastest)
            summaries.append(
                faster._replace(centre=current.centre + 2 * half_spacing * (1 - current.omega))
            )
        if "omega" in optimum and "omega" not in self.fixed:
            omegas = current.omega - omega_step, current.omega + omega_step
            summaries += [
                current._replace(omega=omega)
                for omega in omegas
                if omega_step / 2 < omega < 1 - omega_step / 2
            ]
        return [self._values(summary) for summary in summaries]

    def _summary(self, values: Values) -> _ChainSummary:
        """Return the summary of the chains that these parameters give."""
        chains = self.chains(values)
        logs, distribution = chains.log_variances[chains.levels], chains.long_run
        centre = float(distribution @ logs)
        slowest, fastest = (-chains.log_stay_probabilities[[0, -1]]).tolist()
        spread = math.sqrt(distribution @ (logs - centre) ** 2)
        return _ChainSummary(centre, spread, values.get("omega", 0.5), slowest, fastest)

    def _values(self, summary: _ChainSummary) -> Values:
        """Return the parameters that give this summary, which is the inverse of `_summary`."""
        (count, states), (centre, spread, omega, slowest, fastest) = self.size, summary
        omega = self.fixed.get("omega", omega) if _OMEGA in self.chain_parameters() else 0.5
        top = count * (states - 1)
        log_ratio = spread / math.sqrt(top * omega * (1 - omega))
        log_mean = centre + top * (math.log1p(omega * math.expm1(log_ratio)) - omega * log_ratio)
        return {
            "sigma": math.exp(log_mean / 2),
            "nu0": 2 / (1 + math.exp(log_ratio)),
            "omega": omega,
            "a": max(math.exp(-slowest), _A.search[0]),
            "b": (fastest / slowest) ** (1 / max(count - 1, 1)),
        }


class Mdsv(Multifractal):
    """Multifractal discrete stochastic volatility (Maoude, Augustyniak and Dufays, 2020).

        r[t] = mu + sqrt(V[t]) e[t],    V[t] = M[t] L[t]
        M[t] = sigma^2 product over i = 1..N of C_i[t] / E[C_i]
        L[t] = product over i = 1..70 of (1 + l theta^(i-1) max(mu - r[t-i], 0) / sqrt(L[t-i]))
        both:      log RV[t] = xi + varphi log V[t] + delta1 e[t] + delta2 (e[t]^2 - 1) + gamma u[t]
        realized:  RV[t] = V[t] times a gamma variable with mean one and the parameter `shape`

    e and u are standard normal. The last two equations apply only under those values of `observes`,
    and so do their parameters. Each hidden Markov chain C_i takes the values nu0 ((2 - nu0) /
    nu0)^j for j = 0..K-1. At each step it keeps its value with probability a^(b^(i-1)), and
    otherwise draws j from Binomial(K - 1, omega). A few parameters thus describe many time scales.
    L is the leverage term. As in the paper, it is one on the first 70 days of a history.

    If the model is fitted to the realized variance alone, simulated changes have the sample mean,
    and their variance is V times the sample's ratio of squared changes to realized variance. The
    likelihood has several local maxima, so the fit searches from several starting values. Because
    large values of M also raise L, the long-run volatility can differ from the historical one, and
    the fit warns if their ratio is outside 0.8 to 1.25.

    The default numbers of chains and states are about the most that daily changes can identify.
    With a realized variance, larger models fit better: the paper uses (N, K) = (3, 10), (6, 3) and
    (10, 2).
    """

    name: Literal["mdsv"] = "mdsv"
    states: Count = Field(4, ge=2, le=LANES, description="The number of states of each chain, K.")

    captures = frozenset({"fat tails", "clustering", "leverage", "long memory"})

    @property
    def size(self) -> tuple[int, int]:
        return self.components, self.states

    def chain_parameters(self) -> Sequence[Parameter]:
        return [*super().chain_parameters(), _OMEGA]


class Msm(Multifractal):
    """The Markov-switching multifractal (Calvet and Fisher, 2004).

        r[t] = mu + sqrt(M[t]) e[t],    M[t] = sigma^2 product over i = 1..N of C_i[t]

    e is standard normal. Each hidden Markov chain C_i has the value nu0 or 2 - nu0. At each step it
    keeps its value with probability a^(b^(i-1)), and otherwise draws one of the two with equal
    probability. In Calvet and Fisher's notation, m0 is 2 - nu0 and gamma_1 is 1 - a. M is at most
    sigma^2 (2 - nu0)^N, and no stress can take it higher.

    The model is `mdsv` with two states and omega = 1/2, and takes leverage and a realized variance
    in the same way. The parameters `xi`, `varphi`, `delta1`, `delta2` and `gamma` exist only if it
    is fitted to both changes and a realized variance.
    """

    name: Literal["msm"] = "msm"
    components: Count = Field(5, ge=1, description="The number of chains, N.")
    leverage: bool = Field(
        False, description="Whether falls raise the variance, through the leverage term L."
    )

    captures = frozenset({"fat tails", "clustering", "long memory"})

    @property
    def size(self) -> tuple[int, int]:
        return self.components, 2
