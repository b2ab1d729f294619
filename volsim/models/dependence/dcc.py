"""Dynamic conditional correlation, and its variants whose news is also an outer product."""

from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np

from volsim.models.base.parameters import Constraint, Estimate, Parameter, Values
from volsim.models.base.state import stored_array
from volsim.models.dependence.dynamic import CorrelationRule, DynamicCorrelation
from volsim.models.dependence.elliptical import LongRunMoments
from volsim.models.dependence.pairs import PairRecursion
from volsim.models.dependence.presence import Presence
from volsim.models.dependence.shocks import Mixer
from volsim.models.dependence.targets import ONE, times
from volsim.models.dependence.wide import SummingMixer
from volsim.models.estimation.likelihood import DualParameters, as_constants
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.incomplete import second_moments_of
from volsim.numerics.jit import (
    Numbers,
    as_duals,
    if_negative,
    inline,
    keep_rolled,
    kernel,
    packed_row,
    sqrt,
)
from volsim.numerics.matrices import packed, to_correlation, unpacked

# From this many factors on, summing past news is quicker than factorising Q, on all but the longest paths.
_SUMMING_FROM = 100
# ADCC needs a + b + delta g < 1. A fit takes delta a little above the normal scores' figure, or a
# safe value under a composite likelihood.
_DELTA_HEADROOM, _COMPOSITE_DELTA = 1.03, 1.0


def _outer_product_rule(corrected: bool, asymmetric: bool) -> CorrelationRule:
    """Return the recursion of DCC, with Aielli's correction or an asymmetric term if asked for."""

    @inline
    def step(weights: Numbers, intercept: Numbers, q: Numbers, x: Numbers) -> None:
        a, b, g = weights[0], weights[1], weights[2]
        for i in range(len(x)):
            if corrected:
                x[i] *= sqrt(packed_row(q, i)[i])
            row, constant = packed_row(q, i), packed_row(intercept, i)
            news, negative_news = a * x[i], g * if_negative(x[i], x[i], 0.0)
            for j in range(i + 1):
                keep_rolled()
                row[j] = constant[j] + news * x[j] + b * row[j]
                if asymmetric:
                    row[j] += negative_news * if_negative(x[j], x[j], 0.0)

    return CorrelationRule(step)


class DccBase(DynamicCorrelation):
    """The base of the DCC models, whose news is an outer product of the day's variates."""

    corrected: ClassVar[bool] = False
    """Whether the variates are scaled by the roots of Q's diagonal, as in Aielli (2013)."""

    def mixer(self, estimate: Estimate) -> Mixer:
        if len(self.names) < _SUMMING_FROM:
            return super().mixer(estimate)
        return SummingMixer(*self.simulated_terms(estimate), self.corrected)


class Dcc(DccBase):
    """Dynamic conditional correlation (Engle, 2002): correlations cluster and revert.

        Q[t] = (1 - a - b) R + a x[t-1] x[t-1]' + b Q[t-1]
        R[t] = Q[t] scaled to a unit diagonal

    x holds the copula's variates, which have unit variance, and R is their sample correlation
    matrix. `a` is the weight of the latest shock, and a + b is the persistence.
    """

    name: Literal["dcc"] = "dcc"

    pair_recursion = PairRecursion()
    rule = _outer_product_rule(corrected=False, asymmetric=False)


class Cdcc(DccBase):
    """Corrected DCC (Aielli, 2013), whose long-run matrix is estimated consistently.

        Q[t] = (1 - a - b) S + a u[t-1] u[t-1]' + b Q[t-1],  u_i = x_i sqrt(Q_ii)

    S is the correlation matrix of u, and R[t] is Q[t] scaled to a unit diagonal, as in `dcc`.
    """

    name: Literal["cdcc"] = "cdcc"

    pair_recursion = PairRecursion(corrected=True)
    rule = _outer_product_rule(corrected=True, asymmetric=False)
    corrected = True

    def moments(
        self, point: DualParameters, variates: Cube, presence: Presence
    ) -> dict[str, Matrix]:
        rescaled = variates.copy()
        if not presence.complete:
            rescaled[~presence.present] = ONE  # which leaves Q's diagonal at its long-run value
        _rescale(point.duals("ab"), rescaled, as_constants(np.ones(variates.shape[1])))
        return super().moments(point, rescaled, presence)


@kernel
def _rescale(weights: Matrix, variates: Cube, diagonal: Matrix) -> None:
    """Turn the variates x into u in place, given the `weights` a and b and Q's first `diagonal`.

    Q's diagonal follows from each factor alone, so u is known before S is. All arrays hold duals.
    """
    a, b = as_duals(weights)[0], as_duals(weights)[1]
    x, q = as_duals(variates), as_duals(diagonal)
    for t in range(len(x)):
        for i in range(len(q)):
            x[t, i] *= sqrt(q[i])
            q[i] = 1.0 - a - b + a * x[t, i] * x[t, i] + b * q[i]


class Adcc(DccBase):
    """Asymmetric DCC (Cappiello, Engle and Sheppard, 2006): joint falls raise correlation more.

        Q[t] = (1 - a - b) R - g N + a x[t-1] x[t-1]' + g n[t-1] n[t-1]' + b Q[t-1]

    n = min(x, 0), and N is the sample mean of n n'. The other symbols are as in `dcc`. The
    intercept (1 - a - b) R - g N must be positive definite, which keeps a + b + 0.6 g below about
    one.
    """

    name: Literal["adcc"] = "adcc"

    pair_recursion = PairRecursion(asymmetric=True)
    rule = _outer_product_rule(corrected=False, asymmetric=True)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return (*super().dynamic_parameters(), Parameter("g", search=(0, 1), at_least=0))

    def starts(self) -> Sequence[Values]:
        # Outliers can leave Q singular at any g but zero.
        starts = super().starts()
        return [{**start, "g": start["a"] * share} for start in starts for share in (0.1, 0)]

    def decay_rate(self, estimate: Estimate) -> float:
        return min(1.0, super().decay_rate(estimate) + estimate.parameters["g"] / 2)

    def state_moves(self, estimate: Estimate) -> bool:
        return super().state_moves(estimate) or estimate.parameters["g"] > 0

    def fitting_constraints(self, scores: Matrix) -> Sequence[Constraint]:
        """Bound g by the normal scores' delta, with room for the copula's variates to differ."""
        delta = _COMPOSITE_DELTA
        if not self.is_composite(scores):
            moments, falls = map(second_moments_of, (scores, np.minimum(scores, 0)))
            delta = _DELTA_HEADROOM * _delta(to_correlation(moments), falls)
        return [_positive_intercept(delta, 1e-6)]

    def constraints_on(self, estimate: Estimate) -> Sequence[Constraint]:
        return [_positive_intercept(self._stored_delta(estimate), 0)]

    def _stored_delta(self, estimate: Estimate) -> float:
        moments = self.stored_moments(estimate)
        return _delta(*(unpacked(moments[name][:, 0]) for name in ("correlation", "falls")))

    def repaired(self, estimate: Estimate) -> Estimate:
        """Scale N down if the intercept would otherwise not be positive definite."""
        a, b, g = (estimate.parameters[name] for name in "abg")
        if (excess := g * self._stored_delta(estimate) / max(1 - a - b, 1e-12)) < 1:
            return estimate
        share = (1 - 1e-6) / excess
        arrays = estimate.arrays | {"falls": (share * np.array(estimate.arrays["falls"])).tolist()}
        warning = f"the mean of joint falls was scaled by {share:.3f} to keep Q positive definite"
        return estimate.model_copy(update={"arrays": arrays}).warned(warning)

    def moments(
        self, point: DualParameters, variates: Cube, presence: Presence
    ) -> dict[str, Matrix]:
        falls = presence.second_moments(variates * (variates[..., :1] < 0), unit_diagonal=False)
        return {**super().moments(point, variates, presence), "falls": falls}

    def moments_under(self, correlation: Matrix) -> dict[str, Matrix]:
        """Return R with the mean of n n' that any elliptical distribution of that correlation has."""
        r = correlation.clip(-1, 1)
        falls = (r * np.arccos(-r) + np.sqrt(1 - r * r)) / (2 * np.pi)
        return {"correlation": correlation, "falls": falls}

    def stored_moments(self, estimate: Estimate) -> dict[str, Matrix]:
        falls = stored_array(estimate.arrays, "falls", len(self.names), len(self.names))
        return {**super().stored_moments(estimate), "falls": as_constants(packed(falls))}

    def intercept(self, point: DualParameters, moments: LongRunMoments) -> Matrix:
        return super().intercept(point, moments) - times(point.duals("g")[0], moments["falls"])


def _delta(correlation: Matrix, falls: Matrix) -> float:
    """Return the delta of Cappiello, Engle and Sheppard (2006): the largest eigenvalue of R^-1 N."""
    root = np.linalg.cholesky(correlation)
    return float(np.linalg.eigvalsh(np.linalg.solve(root, np.linalg.solve(root, falls).T))[-1])


def _positive_intercept(delta: float, margin: float) -> Constraint:
    """Return the constraint a + b + delta g <= 1, which keeps the intercept positive definite."""
    text = "(1 - a - b) R - g N is positive definite"
    return Constraint(text, lambda v: 1 - v["a"] - v["b"] - delta * v["g"], margin)
