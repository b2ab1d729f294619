"""The base of the dependence models: a copula whose correlation matrix follows some rule."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.models.base.dependence import DependenceModel, Shocks
from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.dependence import attenuation, targets
from volsim.models.dependence.copulas import (
    COPULAS,
    ClosedFormCopula,
    Copula,
    CopulaName,
    copula_of,
)
from volsim.models.dependence.eras import handed_over, restricted
from volsim.models.dependence.leads import lead_warnings
from volsim.models.dependence.pairs import NeighbouringPairs, PairRecursion
from volsim.models.dependence.presence import COMPLETE, Era, Presence
from volsim.models.dependence.shocks import CopulaShocks, Mixer
from volsim.models.dependence.targets import stored_correlation, times
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood, as_constants
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.incomplete import correlation_of
from volsim.numerics.matrices import packed, row_start, to_correlation, unpacked
from volsim.numerics.spectral import nearest_correlation

# Beyond these the full likelihood is slow, and biases the dynamics towards constancy.
_MOST_FACTORS, _FEWEST_DAYS_A_FACTOR = 40, 4
_CHUNK_VALUES = 2**13  # of Cholesky factors, so that they stay in the cache between two kernels
_SMALLEST_EIGENVALUE = 1e-6
# Days for each factor and step of `sampling`. With fewer, noise makes some portfolios look riskless.
_DAYS_FOR_SUMS = 20

ONE_STEP = "one_step_correlation"
"""The key of the single steps' correlation in a fit's arrays, which is there under `sampling`."""

LongRunMoments = Mapping[str, Matrix]
"""The long-run matrices by name, packed, as duals. `correlation` is always one of them."""


class Elliptical(DependenceModel):
    """A copula of correlated normals, fitted with correlation targeting (Engle, 2002).

    The long-run correlation is not searched for: it is the sample correlation of the variates. A
    subclass says how the correlation moves, in `run` for history and in `mixer` for paths.
    """

    copula: CopulaName = Field(
        "t", description="The copula, which sets how the factors' extremes go together."
    )
    estimator: Literal["auto", "full", "composite"] = Field(
        "auto",
        description="The likelihood to maximise. `composite` sums the likelihoods of pairs of "
        "factors, and shrinks the correlation matrix. `auto` takes it beyond 40 factors or with "
        "fewer than 4 dates for each factor, and `full` otherwise.",
    )
    sampling: int = Field(
        1,
        ge=1,
        le=250,
        description="The number of steps over which changes are summed to estimate the long-run "
        "correlation. Use 5 for daily data from markets that close at different hours.",
    )

    headline = ("copula",)
    pair_recursion: ClassVar[PairRecursion | None] = None
    """The model's recursion for two factors, if it is one that runs on many pairs at a time."""

    def dynamic_parameters(self) -> Sequence[Parameter]:
        """Return the parameters of the correlation's recursion."""
        return ()

    def starts(self) -> Sequence[Values]:
        """Return one or more sets of starting values for the dynamic parameters."""
        return [{}]

    def fitting_constraints(self, scores: Matrix) -> Sequence[Constraint]:
        """Return the constraints of a fit to these normal scores."""
        return self.constraints()

    def moments(
        self, point: DualParameters, variates: Cube, presence: Presence
    ) -> dict[str, Matrix]:
        """Return the long-run matrices that these variates imply, packed, as duals."""
        return {"correlation": self.correlation(point, variates, presence)}

    def correlation(self, point: DualParameters, variates: Cube, presence: Presence) -> Matrix:
        """Return the normals' correlation: the variates', less what a common random mean adds."""
        observed = presence.second_moments(variates, unit_diagonal=True)
        common = self._copula.common_variance(point)
        if not common.any():
            return observed
        # This is 1 / (1 - common) as a dual.
        inverse = np.append(1, common[1:] / (1 - common[0])) / (1 - common[0])
        return times(inverse, observed - common)

    def presample_state(self, moments: LongRunMoments, variates: Cube) -> Matrix:
        """Return the packed state before the first day of the sample, as duals."""
        return np.empty((0, DUAL))

    @abstractmethod
    def run(
        self,
        point: DualParameters,
        moments: LongRunMoments,
        packed_state: Matrix,
        variates: Cube,
        out: Cube,
    ) -> Cube:
        """Move `packed_state` through the days of `variates`, in place.

        Unless `out` is empty, it is filled with the Cholesky factor of each day's correlation, or
        with one for all days, and the part to use is returned. If it is empty, the state's derivatives
        need not be kept up.
        """

    def pack(self, packed_state: Matrix) -> State:
        """Return a packed state in the form that a fit stores."""
        return {}

    def unpack(self, state: State) -> Matrix:
        """Return a stored state in the form that `run` takes. Raises ValueError if it is invalid."""
        return np.empty((0, DUAL))

    @abstractmethod
    def mixer(self, estimate: Estimate) -> Mixer:
        """Return the mixer that gives simulated paths the fitted correlation."""

    @property
    def _copula(self) -> Copula:
        return copula_of(self.copula, self.names)

    def for_factors(self, names: Sequence[str]) -> Self:
        if len(names) > (most := COPULAS[self.copula].most_factors):
            raise ValueError(
                f"the copula {self.copula} takes at most {most} factors; use t or skew_t"
            )
        return super().for_factors(names)

    def parameters(self) -> Sequence[Parameter]:
        return (*self.dynamic_parameters(), *self._copula.parameters())

    def is_composite(self, scores: Matrix) -> bool:
        """Tell whether these scores are to be fitted by composite likelihood."""
        days, factors = scores.shape
        wide = factors > _MOST_FACTORS or days < _FEWEST_DAYS_A_FACTOR * factors
        return wide if self.estimator == "auto" else self.estimator == "composite"

    def likelihood(self, scores: Matrix, presence: Presence | None = None) -> Likelihood:
        """Return the copula's likelihood of the normal scores.

        A composite likelihood sums over neighbouring pairs (Pakel, Shephard, Sheppard and Engle,
        2021). A day's term is the density of the factors that are present on it.
        """
        copula, presence = self._copula, presence or Presence(scores)
        recursion = self.pair_recursion if self.is_composite(scores) else None
        terms: Callable[[DualParameters], Matrix]
        if recursion is not None and isinstance(copula, ClosedFormCopula):
            terms = NeighbouringPairs(scores, presence.longest_first, recursion, copula).terms
        else:
            terms = self.general_terms(scores, presence)
        shape = {parameter.name: parameter.start for parameter in copula.parameters()}
        starts = [{**start, **shape} for start in self.starts()]
        constraints = self.fitting_constraints(scores)
        return Likelihood(terms, self.parameters(), constraints, starts, self.fixed)

    def general_terms(
        self, scores: Matrix, presence: Presence
    ) -> Callable[[DualParameters], Matrix]:
        """Return the function for each day's log-likelihood that serves any model and copula."""
        copula = self._copula
        scores, out = np.nan_to_num(scores), np.empty((len(scores), DUAL))
        pairs = presence.pairs() if self.is_composite(scores) else []

        def terms(point: DualParameters) -> Matrix:
            variates, add_log_density = copula.variates(scores, point), copula.terms(point)
            out[...] = 0

            def add_terms(
                factors: Sequence[int],
                moments: LongRunMoments,
                state: Matrix,
                x: Cube,
                sums: Matrix,
            ) -> None:
                size = row_start(len(factors))
                buffer = np.empty((max(1, _CHUNK_VALUES // size), size, DUAL))
                for first in range(0, len(x), len(buffer)):
                    chunk = x[first : first + len(buffer)]
                    cholesky_factors = self.run(point, moments, state, chunk, buffer)
                    add_log_density(factors, chunk, cholesky_factors, sums[first:])

            for pair, days in pairs:
                x, sums = np.ascontiguousarray(variates.take(pair, axis=1)[days]), out[days]
                moments = self.moments(point, x, COMPLETE)
                add_terms(pair, moments, self.presample_state(moments, x), x, sums)
                out[days] = sums
            if not pairs:
                moments = self.moments(point, variates, presence)
                for era, era_moments, state, x in self._by_era(moments, variates, presence):
                    add_terms(era.factors.tolist(), era_moments, state, x, out[era.days])
            return out

        return terms

    def fit(
        self, scores: Matrix, calibration: Calibration, errors: Iterable[Matrix] = ()
    ) -> Estimate:
        composite = self.is_composite(scores)
        targets.refuse_singular(scores, self.names, pairs_only=composite)
        if composite and calibration.standard_errors in ("hessian", "opg"):
            raise InputError(
                "a composite likelihood needs calibration.standard_errors: robust or bootstrap"
            )
        needed = _DAYS_FOR_SUMS * self.sampling * len(self.names)
        presence = Presence(scores)
        if self.sampling > 1 and (shared := presence.present.all(axis=1).sum()) < needed:
            raise InputError(
                f"sums of {self.sampling} steps for {len(self.names)} factors need {needed} "
                f"shared dates, not {shared}; lower `sampling` or take fewer factors"
            )
        first_step = (self.likelihood(scores + error, presence) for error in errors)
        estimate = maximum_likelihood.estimate(
            self.likelihood(scores, presence), calibration, first_step
        )
        arrays, repairs = self._long_run(estimate.parameters, scores, presence, composite)
        lags = lead_warnings(scores, self.names) if self.sampling == 1 else []
        matched_moments = sum(
            np.count_nonzero(np.tril(arrays[name], -1)) for name in arrays if name != ONE_STEP
        )
        update = {
            "arrays": {name: matrix.tolist() for name, matrix in arrays.items()},
            "estimated": estimate.estimated + int(matched_moments),
            "log_likelihood": None if composite else estimate.log_likelihood,
            "warnings": [*estimate.warnings, *repairs, *lags],
        }
        estimate = self.repaired(estimate.model_copy(update=update))
        return estimate.warned(*self.cautions(estimate))

    def repaired(self, estimate: Estimate) -> Estimate:
        """Return the estimate with its long-run matrices adjusted to suit its parameters."""
        return estimate

    def moments_under(self, correlation: Matrix) -> dict[str, Matrix]:
        """Return the long-run matrices of paths with this correlation, which history cannot give."""
        return {"correlation": correlation}

    def resized(self, estimate: Estimate, state: State) -> tuple[Estimate, State]:
        identity = np.eye(len(self.names))
        blanks = {ONE_STEP: identity, **self.moments_under(identity)}
        arrays = {
            name: _overlaid(blank, estimate.arrays[name])
            for name, blank in blanks.items()
            if name in estimate.arrays
        }
        resized = estimate.model_copy(update={"arrays": estimate.arrays | arrays})
        return resized, {name: _overlaid(identity, matrix) for name, matrix in state.items()}

    def uncorrelated(self) -> tuple[Estimate, State]:
        identity = np.eye(len(self.names))
        estimate = Estimate(
            parameters={p.name: self.fixed[p.name] for p in self.parameters()},
            arrays={name: m.tolist() for name, m in self.moments_under(identity).items()},
        )
        return estimate, self.pack(as_constants(packed(identity)))

    def disattenuated(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        common = self._copula.common_variance(DualParameters.at(estimate.parameters))[0]
        fitted = common + (1 - common) * self.long_run_correlation(estimate)
        if self.sampling > 1:
            observed = targets.correlation_of_sums(changes, self.sampling)
        else:
            observed = correlation_of(changes)
        remedy = "use multivariate_mrw, or set volatilities: tied"
        variate_correlation, warnings = attenuation.disattenuated(
            np.where(kept < 1, observed, fitted), kept, self.names, remedy
        )
        normal_correlation = to_correlation((variate_correlation - common) / (1 - common))
        normal_correlation, _ = nearest_correlation(normal_correlation)
        if ONE_STEP in estimate.arrays:
            moments = {"correlation": normal_correlation}
        else:
            moments = self.moments_under(normal_correlation)
        update = {
            "arrays": estimate.arrays | {name: matrix.tolist() for name, matrix in moments.items()},
            "warnings": [*estimate.warnings, *warnings],
        }
        return self.repaired(estimate.model_copy(update=update))

    def _long_run(
        self, values: Values, scores: Matrix, presence: Presence, composite: bool
    ) -> tuple[dict[str, Matrix], list[str]]:
        """Return the long-run matrices to store, and a warning for each shrinkage or repair."""
        point, repairs = DualParameters.at(values), []
        variates = self._copula.variates(np.nan_to_num(scores), point)
        moments = self.moments(point, variates, presence)
        arrays = {name: unpacked(duals[:, 0]) for name, duals in moments.items()}
        observed = np.where(presence.present, variates[..., 0], np.nan)
        if self.sampling > 1:
            sums = targets.correlation_of_sums(observed, self.sampling)
            common = self._copula.common_variance(point)[0]
            arrays |= {
                ONE_STEP: arrays["correlation"],
                "correlation": (sums - common) / (1 - common),
            }
        if composite and arrays["correlation"][np.triu_indices(len(self.names), 1)].any():
            intensity = targets.shrinkage(observed)
            repairs.append(targets.shrinkage_note(arrays["correlation"], intensity, self.names))
            arrays = {name: targets.shrunk(matrix, intensity) for name, matrix in arrays.items()}
        for name in sorted(arrays.keys() & {"correlation", ONE_STEP}):
            arrays[name] = to_correlation(arrays[name])
            if np.linalg.eigvalsh(arrays[name])[0] < _SMALLEST_EIGENVALUE:
                arrays[name], adjustment = nearest_correlation(arrays[name])
                repairs.append(
                    f"correlations were moved by up to {adjustment:.2g} "
                    "to make their matrix positive definite"
                )
        return arrays, repairs

    def stored_moments(self, estimate: Estimate) -> dict[str, Matrix]:
        """Return the long-run matrices for the filter, which follows single steps at any `sampling`."""
        name = ONE_STEP if ONE_STEP in estimate.arrays else "correlation"
        correlation = stored_correlation(estimate.arrays, name, len(self.names))
        return {"correlation": as_constants(packed(correlation))}

    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State:
        point, moments = DualParameters.at(estimate.parameters), self.stored_moments(estimate)
        variates = self._copula.variates(np.nan_to_num(scores), point)
        everyone = np.arange(len(self.names))
        packed_state, factors = None if state is None else self.unpack(state), everyone
        eras = self._by_era(moments, variates, Presence(scores), packed_state)
        for era, era_moments, packed_state, x in eras:
            self.run(point, era_moments, packed_state, x, np.empty((0, 0, DUAL)))
            factors = era.factors
        assert packed_state is not None
        return self.pack(handed_over(packed_state, moments["correlation"], factors, everyone))

    def _by_era(
        self,
        moments: LongRunMoments,
        variates: Cube,
        presence: Presence,
        state: Matrix | None = None,
    ) -> Iterator[tuple[Era, LongRunMoments, Matrix, Cube]]:
        """Yield each era with the moments, the packed state and the variates of its factors.

        The caller moves that state through the era. `state` is that of all factors before the first.
        """
        factors = np.arange(variates.shape[1])
        for era in presence.eras:
            era_moments = {name: restricted(m, era.factors) for name, m in moments.items()}
            x = variates[era.days].take(era.factors, axis=1)
            if state is None:
                state = self.presample_state(era_moments, x)
            else:
                state = handed_over(state, moments["correlation"], factors, era.factors)
            yield era, era_moments, state, x
            factors = era.factors

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        stored_correlation(estimate.arrays, "correlation", len(self.names))
        self.stored_moments(estimate)
        self.unpack(state)

    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        long_run, adjustment = nearest_correlation(
            stored_correlation(estimate.arrays, "correlation", len(given)), given
        )
        stressed, state, adjustment_today = self.recentred(estimate, state, long_run, given)
        adjustment = max(adjustment, adjustment_today)
        warnings = []
        if adjustment > 0:
            warnings.append(
                f"other correlations were moved by up to {adjustment:.3f} to keep the matrix valid"
            )
        warnings.extend(self.cautions(stressed))
        return stressed.model_copy(update={"warnings": warnings}), state

    def recentred(
        self, estimate: Estimate, state: State, long_run: Matrix, overrides: Matrix
    ) -> tuple[Estimate, State, float]:
        """Return the estimate with another long-run correlation, and the state to go with it.

        The entries of `overrides` that are not NaN are set in today's correlation. The last result
        is how far its other entries had to move to keep it valid.
        """
        arrays = {"correlation": long_run.tolist()}
        return estimate.model_copy(update={"arrays": arrays}), state, 0.0

    def process(self, estimate: Estimate) -> Shocks:
        return CopulaShocks(self._copula.distributions(estimate.parameters), self.mixer(estimate))


def _overlaid(blank: Matrix, stored: object) -> list[list[float]]:
    """Return a copy of `blank` whose top left corner holds as much of a stored matrix as fits."""
    matrix, corner = blank.copy(), np.array(stored, float)[: len(blank), : len(blank)]
    matrix[: len(corner), : len(corner)] = corner
    rows: list[list[float]] = matrix.tolist()
    return rows
