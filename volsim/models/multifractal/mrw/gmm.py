"""Matching the magnitudes' moments, and the sampling error of doing so."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.models.multifractal.mrw.cascade import LAMBDA2, LOG_T, RHO, Cascade
from volsim.models.multifractal.mrw.moments import MomentConditions, Magnitudes, sigma_variance
from volsim.numerics.arrays import Cube, Matrix, Vector

MU = Parameter("mu", search=(-math.inf, math.inf), power=1)
SIGMA = Parameter("sigma", search=(0, math.inf), power=1, above=0)

# The first guess, whose covariance of the moments also weights them. Weights taken from the data
# would move with the moments, and add to the estimates' error.
_TYPICAL = {"lambda2": 0.03, "log_T": 6.0, "rho": 0.0}
_BOUND_TOLERANCE = 1e-6
_PLAUSIBLE_ERRORS = 2.0  # standard errors
_MAX_ZERO_SHARE = 0.1
_MAX_WINDOW_SHARE = 0.25  # of the sample


def estimates(
    columns: Sequence[Vector],
    conditions: MomentConditions,
    substeps: int,
    fixed: Values,
    calibration: Calibration,
) -> list[Estimate]:
    """For series on the same dates, which share the integral time."""
    samples = [Magnitudes.of(own, fixed.get("mu", float(own.mean()))) for own in columns]
    contributions = np.array([conditions.contributions(own) for own in samples])
    shaping = [LAMBDA2, LOG_T, RHO] if len(conditions.sign_weights) else [LAMBDA2, LOG_T]
    search = _GmmSolver(conditions, substeps, shaping, fixed, contributions.sum(axis=2))

    parameters, found = [MU, SIGMA, *shaping], []
    for index, (changes, sample) in enumerate(zip(columns, samples, strict=True)):
        values = {"mu": float(changes.mean()), "sigma": math.sqrt(np.mean(sample.residuals**2))}
        values |= search.values(search.x)[index]
        estimate = Estimate(
            parameters={p.name: values[p.name] for p in parameters},
            standard_errors={p.name: None for p in parameters},
            converged=search.converged,
            on_bound=[name for name, at in search.coordinate_indices[index].items() if not search.interior[at]],
            estimated=len(parameters) - len(fixed),
            warnings=_warnings(sample, search.converged),
        )
        if search.converged and calibration.standard_errors not in ("none", "bootstrap"):
            matrix = search.covariance(index, estimate.parameters, sample.residuals, contributions)
            estimate = with_covariance(estimate, matrix, parameters, calibration.confidence)
        found.append(estimate)
    return found


class _GmmSolver:
    """Weighted least squares, with a coordinate for each series' own parameters and one for log_T."""

    def __init__(
        self,
        conditions: MomentConditions,
        substeps: int,
        shaping: Sequence[Parameter],
        fixed: Values,
        moments: Matrix,
    ) -> None:
        self._conditions, self._substeps, self._fixed = conditions, substeps, fixed
        free = [p for p in shaping if p.name not in fixed]
        keys = [[(p, 0 if p is LOG_T else i) for p in free] for i in range(len(moments))]
        coordinates = list(dict.fromkeys(itertools.chain(*keys)))
        self.coordinate_indices = [{key[0].name: coordinates.index(key) for key in own} for own in keys]
        self.x = np.array([_TYPICAL[p.name] for p, _ in coordinates])
        self.converged, self.interior = True, np.ones(len(self.x), bool)
        self._sensitivities = np.zeros((len(self.x), *moments.shape))
        if free:
            self._solve(moments, np.array([p.search for p, _ in coordinates]).T)

    def values(self, x: Vector) -> list[dict[str, float]]:
        return [
            {**self._fixed, **{k: float(x[at]) for k, at in own.items()}} for own in self.coordinate_indices
        ]

    def _cascades(self, x: Vector) -> list[Cascade]:
        return [Cascade.of(own, self._substeps) for own in self.values(x)]

    def _solve(self, moments: Matrix, ends: Matrix) -> None:
        typical = self._conditions.covariance(Cascade.of(_TYPICAL, self._substeps))
        whitening = np.linalg.inv(np.linalg.cholesky(typical))

        def misses(x: Vector) -> Vector:
            expected = np.array([self._conditions.expected(own) for own in self._cascades(x)])
            return np.asarray(((expected - moments) @ whitening.T).ravel())

        found = scipy.optimize.least_squares(
            misses,
            self.x,
            bounds=(ends[0], ends[1]),
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-12,
            max_nfev=2000,
        )
        low, high = abs(found.x - ends) < _BOUND_TOLERANCE
        self.x = np.select([low, high], list(ends), found.x)
        self.converged, self.interior = bool(found.success), ~(low | high)
        slopes = np.linalg.pinv(np.asarray(found.jac)[:, self.interior])
        self._sensitivities[self.interior] = slopes.reshape(-1, *moments.shape) @ whitening

    def covariance(self, index: int, values: Values, residuals: Vector, contributions: Cube) -> Matrix:
        """Of one series' estimates: Newey and West's, with no error below the model's own.

        A window sees only part of a memory that is long against the sample, and the model's
        formula misses whatever the model does. That formula grows with T, so it is taken at the
        longest plausible T: otherwise an estimate that is too short would also look too sure.
        """
        days, slopes = len(residuals), {k: self._sensitivities[at] for k, at in self.coordinate_indices[index].items()}
        effects = {"mu": residuals / days, "sigma": residuals**2 / (2 * values["sigma"] * days)}
        effects |= {name: np.einsum("sm,smt->t", own, contributions) for name, own in slopes.items()}

        def implied(log_t: float) -> dict[str, float]:
            cascade = Cascade.of({**values, "log_T": log_t}, self._substeps)
            moments = self._conditions.covariance(cascade)
            found = {k: float(np.einsum("sm,mn,sn->", x, moments, x)) for k, x in slopes.items()}
            return found | {"sigma": values["sigma"] ** 2 * sigma_variance(cascade, days)}

        reach = _PLAUSIBLE_ERRORS * math.sqrt(implied(values["log_T"]).get("log_T", 0.0))
        floors = implied(min(values["log_T"] + reach, LOG_T.at_most))
        free = {name: effects[name] for name in values if name not in self._fixed}
        matrix = _newey_west({name: free.get(name, np.zeros(days)) for name in values}, values)
        variances = np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf)
        raised = np.sqrt(np.maximum([floors.get(name, 0.0) for name in values] / variances, 1))
        return np.asarray(matrix * np.outer(raised, raised))


def _newey_west(effects: Mapping[str, Vector], values: Values) -> Matrix:
    """The covariance of sums of daily effects (Newey and West, 1987), as that of moving sums.

    Those on sizes are correlated as far as T. Each gets back what removing its mean took away.
    """
    days, sums = len(effects["mu"]), []
    short = math.isqrt(days)
    long = max(short, round(min(math.exp(values["log_T"]), _MAX_WINDOW_SHARE * days)))
    for name, own in effects.items():
        width = short if name in ("mu", "rho") else long
        totals, share = np.append(0, (own - own.mean()).cumsum()), width / days
        first = np.arange(-long, days + long) - width // 2
        moving = totals[(first + width).clip(0, days)] - totals[first.clip(0, days)]
        sums.append(moving / math.sqrt(width * (1 - share + share**2 / 3)))
    return np.asarray(np.einsum("it,jt->ij", sums, sums))


def _warnings(sample: Magnitudes, converged: bool) -> list[str]:
    share = 1 - float(sample.nonzero.mean())
    stale = (
        f"{share:.0%} of the changes are zero and were left out of the magnitudes, while paths "
        "move in every step; use longer steps"
    )
    failed = "the fit did not converge; fix log_T, or use more data"
    return [stale] * (share > _MAX_ZERO_SHARE) + [failed] * (not converged)
