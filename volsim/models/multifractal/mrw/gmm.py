"""GMM estimation from the moments of the log absolute changes, with its standard errors."""

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy

from volsim.models.base.parameters import Calibration, Estimate, Parameter, Values
from volsim.models.estimation.maximum_likelihood import with_covariance
from volsim.models.multifractal.mrw.cascade import LAMBDA2, LOG_T, RHO, Cascade
from volsim.models.multifractal.mrw.moments import Magnitudes, MomentConditions, sigma_variance
from volsim.numerics.arrays import Cube, Matrix, Vector

MU = Parameter("mu", search=(-math.inf, math.inf), power=1)
SIGMA = Parameter("sigma", search=(0, math.inf), power=1, above=0)

# The starting values, under which the moments' covariance also gives the weighting matrix. Weights
# taken from the data would move with the moments, and add to the estimates' error.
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
    """Return an estimate for each of several series, which share their dates and integral time."""
    samples = [Magnitudes.of(column, fixed.get("mu", float(column.mean()))) for column in columns]
    contributions = np.array([conditions.contributions(sample) for sample in samples])
    cascade_parameters = [LAMBDA2, LOG_T, RHO] if len(conditions.sign_weights) else [LAMBDA2, LOG_T]
    solver = _GmmSolver(conditions, substeps, cascade_parameters, fixed, contributions.sum(axis=2))

    parameters, results = [MU, SIGMA, *cascade_parameters], []
    for index, (changes, sample) in enumerate(zip(columns, samples, strict=True)):
        values = {"mu": float(changes.mean()), "sigma": math.sqrt(np.mean(sample.residuals**2))}
        values |= solver.values(solver.x)[index]
        estimate = Estimate(
            parameters={p.name: values[p.name] for p in parameters},
            standard_errors={p.name: None for p in parameters},
            converged=solver.converged,
            on_bound=[
                name
                for name, at in solver.coordinate_indices[index].items()
                if not solver.interior[at]
            ],
            estimated=len(parameters) - len(fixed),
            warnings=_warnings(sample, solver.converged),
        )
        if solver.converged and calibration.standard_errors not in ("none", "bootstrap"):
            matrix = solver.covariance(index, estimate.parameters, sample.residuals, contributions)
            estimate = with_covariance(estimate, matrix, parameters, calibration.confidence)
        results.append(estimate)
    return results


class _GmmSolver:
    """The weighted least-squares fit of the moments, which is solved on construction.

    It has a coordinate for each free parameter of each series, except that all share one for log_T.
    """

    def __init__(
        self,
        conditions: MomentConditions,
        substeps: int,
        cascade_parameters: Sequence[Parameter],
        fixed: Values,
        moments: Matrix,
    ) -> None:
        self._conditions, self._substeps, self._fixed = conditions, substeps, fixed
        free = [p for p in cascade_parameters if p.name not in fixed]
        keys = [[(p, 0 if p is LOG_T else i) for p in free] for i in range(len(moments))]
        coordinates = list(dict.fromkeys(itertools.chain(*keys)))
        self.coordinate_indices = [
            {key[0].name: coordinates.index(key) for key in series_keys} for series_keys in keys
        ]
        self.x = np.array([_TYPICAL[p.name] for p, _ in coordinates])
        self.converged, self.interior = True, np.ones(len(self.x), bool)
        self._sensitivities = np.zeros((len(self.x), *moments.shape))
        if free:
            self._solve(moments, np.array([p.search for p, _ in coordinates]).T)

    def values(self, x: Vector) -> list[dict[str, float]]:
        """Return each series' parameters at a point of the search."""
        return [
            {**self._fixed, **{k: float(x[at]) for k, at in indices.items()}}
            for indices in self.coordinate_indices
        ]

    def _cascades(self, x: Vector) -> list[Cascade]:
        return [Cascade.of(values, self._substeps) for values in self.values(x)]

    def _solve(self, moments: Matrix, bounds: Matrix) -> None:
        """Minimise the weighted moment errors, and keep the estimates' sensitivities to the moments."""
        typical = self._conditions.covariance(Cascade.of(_TYPICAL, self._substeps))
        whitening = np.linalg.inv(np.linalg.cholesky(typical))

        def moment_errors(x: Vector) -> Vector:
            expected = np.array(
                [self._conditions.expected(cascade) for cascade in self._cascades(x)]
            )
            return np.asarray(((expected - moments) @ whitening.T).ravel())

        result = scipy.optimize.least_squares(
            moment_errors,
            self.x,
            bounds=(bounds[0], bounds[1]),
            x_scale="jac",
            ftol=1e-14,
            xtol=1e-12,
            max_nfev=2000,
        )
        low, high = abs(result.x - bounds) < _BOUND_TOLERANCE
        self.x = np.select([low, high], list(bounds), result.x)
        self.converged, self.interior = bool(result.success), ~(low | high)
        slopes = np.linalg.pinv(np.asarray(result.jac)[:, self.interior])
        self._sensitivities[self.interior] = slopes.reshape(-1, *moments.shape) @ whitening

    def covariance(
        self, index: int, values: Values, residuals: Vector, contributions: Cube
    ) -> Matrix:
        """Return the Newey-West covariance of one series' estimates, floored at the model's errors.

        A window sees only part of a memory that is long against the sample, and the model's formula
        misses whatever the model does. That formula grows with T, so it is taken at the longest
        plausible T: otherwise an estimate that is too short would also look too precise.
        """
        days = len(residuals)
        slopes = {k: self._sensitivities[at] for k, at in self.coordinate_indices[index].items()}
        influences = {"mu": residuals / days, "sigma": residuals**2 / (2 * values["sigma"] * days)}
        influences |= {
            name: np.einsum("sm,smt->t", slope, contributions) for name, slope in slopes.items()
        }

        def implied(log_t: float) -> dict[str, float]:
            cascade = Cascade.of({**values, "log_T": log_t}, self._substeps)
            moments = self._conditions.covariance(cascade)
            by_name = {k: float(np.einsum("sm,mn,sn->", x, moments, x)) for k, x in slopes.items()}
            return by_name | {"sigma": values["sigma"] ** 2 * sigma_variance(cascade, days)}

        log_t_margin = _PLAUSIBLE_ERRORS * math.sqrt(implied(values["log_T"]).get("log_T", 0.0))
        floors = implied(min(values["log_T"] + log_t_margin, LOG_T.at_most))
        free = {name: influences[name] for name in values if name not in self._fixed}
        matrix = _newey_west({name: free.get(name, np.zeros(days)) for name in values}, values)
        variances = np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf)
        raised = np.sqrt(np.maximum([floors.get(name, 0.0) for name in values] / variances, 1))
        return np.asarray(matrix * np.outer(raised, raised))


def _newey_west(influences: Mapping[str, Vector], values: Values) -> Matrix:
    """Return the covariance of sums of daily influences (Newey and West, 1987), from moving sums.

    The influences that depend on magnitudes are autocorrelated up to T, and so get the longer
    window. Each variance is corrected for the bias from removing the sample's mean.
    """
    days, sums = len(influences["mu"]), []
    short = math.isqrt(days)
    long = max(short, round(min(math.exp(values["log_T"]), _MAX_WINDOW_SHARE * days)))
    for name, influence in influences.items():
        width = short if name in ("mu", "rho") else long
        totals, share = np.append(0, (influence - influence.mean()).cumsum()), width / days
        first = np.arange(-long, days + long) - width // 2
        moving = totals[(first + width).clip(0, days)] - totals[first.clip(0, days)]
        sums.append(moving / math.sqrt(width * (1 - share + share**2 / 3)))
    return np.asarray(np.einsum("it,jt->ij", sums, sums))


def _warnings(sample: Magnitudes, converged: bool) -> list[str]:
    """Return the warnings about stale values and about a search that failed."""
    share = 1 - float(sample.nonzero.mean())
    warnings = []
    if share > _MAX_ZERO_SHARE:
        warnings.append(
            f"{share:.0%} of the changes are zero and were left out of the magnitudes, while paths "
            "move in every step; use longer steps"
        )
    if not converged:
        warnings.append("the fit did not converge; fix log_T, or use more data")
    return warnings
