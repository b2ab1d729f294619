"""What the dependence models share: a copula whose correlation matrix follows some rule."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field

from volsim.core.errors import InputError
from volsim.models.base.dependence import DependenceModel, Shocks
from volsim.models.base.parameters import Calibration, Constraint, Estimate, Parameter, Values
from volsim.models.base.state import State
from volsim.models.dependence import attenuation, targets
from volsim.models.dependence.copulas import COPULAS, Copula, CopulaName, copula_of
from volsim.models.dependence.shocks import CopulaShocks, Mixer
from volsim.models.dependence.targets import stored_correlation, times
from volsim.models.estimation import maximum_likelihood
from volsim.models.estimation.likelihood import DUAL, DualParameters, Likelihood, as_constants
from volsim.numerics.arrays import Cube, Matrix
from volsim.numerics.matrices import packed, row_start, to_correlation, unpacked
from volsim.numerics.spectral import nearest_correlation

# Beyond these the full likelihood is slow, and biases the dynamics towards constancy.
_MOST_FACTORS, _FEWEST_DAYS_A_FACTOR = 40, 4
_CHUNK_VALUES = 2**13  # of Cholesky factors, so that they stay in the cache between two kernels
_SMALLEST_EIGENVALUE = 1e-6
# Days for each factor and step of `sampling`. With fewer, noise makes some portfolios look riskless.
_DAYS_FOR_SUMS = 20

ONE_STEP = "one_step_correlation"

Moments = Mapping[str, Matrix]
"""Long-run matrices by name, packed, as duals. `correlation` is always one of them."""


class Elliptical(DependenceModel):
    """The long-run correlation is not searched for: it is the variates' own (Engle, 2002)."""

    copula: CopulaName = Field("t", description="How the factors' extremes go together.")
    estimator: Literal["auto", "full", "composite"] = Field(
        "auto",
        description="Composite: a likelihood of pairs and a shrunk correlation, for wide books.",
    )
    sampling: int = Field(
        1, ge=1, le=250, description="Take the long-run correlation from sums of this many steps."
    )

    headline = ("copula",)

    def dynamic_parameters(self) -> Sequence[Parameter]:
        return ()

    def starts(self) -> Sequence[Values]:
        return [{}]

    def fitting_constraints(self, scores: Matrix) -> Sequence[Constraint]:
        return self.constraints()

    def moments(self, point: DualParameters, variates: Cube) -> dict[str, Matrix]:
        return {"correlation": self.correlation(point, variates)}

    def correlation(self, point: DualParameters, variates: Cube) -> Matrix:
        """Of the normals: the variates' own, less what a common random mean adds to it."""
        seen, common = (
            targets.second_moments(variates, unit_diagonal=True),
            self._copula.common_variance(point),
        )
        if not common.any():
            return seen
        inverse = np.append(1, common[1:] / (1 - common[0])) / (1 - common[0])
        return times(inverse, seen - common)

    def first_state(self, moments: Moments, variates: Cube) -> Matrix:
        """Before the sample, as duals."""
        return np.empty((0, DUAL))

    @abstractmethod
    def run(
        self, point: DualParameters, moments: Moments, carried: Matrix, variates: Cube, out: Cube
    ) -> Cube:
        """Move `carried` through some days, and return their Cholesky factors if `out` has room."""

    def pack(self, carried: Matrix) -> State:
        return {}

    def unpack(self, state: State) -> Matrix:
        """As `run` takes it. Raises ValueError if it is not a valid state."""
        return np.empty((0, DUAL))

    @abstractmethod
    def mixer(self, estimate: Estimate) -> Mixer: ...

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
        days, factors = scores.shape
        wide = factors > _MOST_FACTORS or days < _FEWEST_DAYS_A_FACTOR * factors
        return wide if self.estimator == "auto" else self.estimator == "composite"

    def likelihood(self, scores: Matrix) -> Likelihood:
        """In full, or summed over neighbouring pairs (Pakel, Shephard, Sheppard and Engle, 2021)."""
        copula, (days, factors) = self._copula, scores.shape
        subsets = (
            [range(i, i + 2) for i in range(factors - 1)]
            if self.is_composite(scores)
            else [range(factors)]
        )
        size = row_start(len(subsets[0]))
        daily, out = np.empty((max(1, _CHUNK_VALUES // size), size, DUAL)), np.empty((days, DUAL))

        def terms(point: DualParameters) -> Matrix:
            everything, add = copula.variates(scores, point), copula.terms(point)
            out[...] = 0
            for subset in subsets:
                variates = np.ascontiguousarray(everything[:, subset.start : subset.stop])
                moments = self.moments(point, variates)
                carried = self.first_state(moments, variates)
                for first in range(0, days, len(daily)):
                    chunk = variates[first : first + len(daily)]
                    add(subset, chunk, self.run(point, moments, carried, chunk, daily), out[first:])
            return out

        shape = {parameter.name: parameter.start for parameter in copula.parameters()}
        starts = [{**start, **shape} for start in self.starts()]
        return Likelihood(
            terms, self.parameters(), self.fitting_constraints(scores), starts, self.fixed
        )

    def fit(
        self, scores: Matrix, calibration: Calibration, errors: Iterable[Matrix] = ()
    ) -> Estimate:
        composite = self.is_composite(scores)
        targets.refuse_singular(scores, self.names, pairs_only=composite)
        if composite and calibration.standard_errors in ("hessian", "opg"):
            raise InputError(
                "a composite likelihood needs calibration.standard_errors: robust or bootstrap"
            )
        if self.sampling > 1 and len(scores) < (
            needed := _DAYS_FOR_SUMS * self.sampling * len(self.names)
        ):
            raise InputError(
                f"sums of {self.sampling} steps for {len(self.names)} factors need {needed} "
                f"shared dates, not {len(scores)}; lower `sampling` or take fewer factors"
            )
        first_step = (self.likelihood(scores + error) for error in errors)
        found = maximum_likelihood.estimate(self.likelihood(scores), calibration, first_step)
        arrays, repairs = self._long_run(found.parameters, scores, composite)
        moments = sum(
            np.count_nonzero(np.tril(arrays[name], -1)) for name in arrays if name != ONE_STEP
        )
        update = {
            "arrays": {name: matrix.tolist() for name, matrix in arrays.items()},
            "estimated": found.estimated + int(moments),
            "log_likelihood": None if composite else found.log_likelihood,
            "warnings": [*found.warnings, *repairs],
        }
        found = self.repaired(found.model_copy(update=update))
        return found.warned(*self.cautions(found))

    def repaired(self, estimate: Estimate) -> Estimate:
        """With its long-run matrices made to suit its parameters."""
        return estimate

    def moments_under(self, correlation: Matrix) -> dict[str, Matrix]:
        """The long-run matrices of paths with this correlation, where history cannot tell them."""
        return {"correlation": correlation}

    def disattenuated(self, estimate: Estimate, changes: Matrix, kept: Matrix) -> Estimate:
        common = self._copula.common_variance(DualParameters.at(estimate.parameters))[0]
        fitted = common + (1 - common) * self.long_run_correlation(estimate)
        seen = (
            targets.correlation_of_sums(changes, self.sampling)
            if self.sampling > 1
            else np.corrcoef(changes.T)
        )
        remedy = "use multivariate_mrw, or set volatilities: tied"
        variates, warnings = attenuation.disattenuated(
            np.where(kept < 1, seen, fitted), kept, self.names, remedy
        )
        normals = to_correlation((variates - common) / (1 - common))
        normals, _ = nearest_correlation(normals)
        moments = (
            {"correlation": normals} if ONE_STEP in estimate.arrays else self.moments_under(normals)
        )
        update = {
            "arrays": estimate.arrays | {name: own.tolist() for name, own in moments.items()},
            "warnings": [*estimate.warnings, *warnings],
        }
        return self.repaired(estimate.model_copy(update=update))

    def _long_run(
        self, values: Values, scores: Matrix, composite: bool
    ) -> tuple[dict[str, Matrix], list[str]]:
        point, repairs = DualParameters.at(values), []
        variates = self._copula.variates(scores, point)
        arrays = {
            name: unpacked(duals[:, 0]) for name, duals in self.moments(point, variates).items()
        }
        if self.sampling > 1:
            sums = targets.correlation_of_sums(variates[..., 0], self.sampling)
            common = self._copula.common_variance(point)[0]
            arrays |= {
                ONE_STEP: arrays["correlation"],
                "correlation": (sums - common) / (1 - common),
            }
        if composite and arrays["correlation"][np.triu_indices(len(self.names), 1)].any():
            intensity = targets.shrinkage(variates[..., 0])
            repairs.append(targets.shrinkage_note(arrays["correlation"], intensity, self.names))
            arrays = {name: targets.shrunk(matrix, intensity) for name, matrix in arrays.items()}
        for name in sorted(arrays.keys() & {"correlation", ONE_STEP}):
            arrays[name] = to_correlation(arrays[name])
            if np.linalg.eigvalsh(arrays[name])[0] < _SMALLEST_EIGENVALUE:
                arrays[name], moved = nearest_correlation(arrays[name])
                repairs.append(
                    f"correlations were moved by up to {moved:.2g} to make their matrix positive definite"
                )
        return arrays, repairs

    def stored_moments(self, estimate: Estimate) -> dict[str, Matrix]:
        """Those that the filter uses, which follows single steps whatever `sampling` is."""
        name = ONE_STEP if ONE_STEP in estimate.arrays else "correlation"
        return {
            "correlation": as_constants(
                packed(stored_correlation(estimate.arrays, name, len(self.names)))
            )
        }

    def filter(self, estimate: Estimate, scores: Matrix, state: State | None = None) -> State:
        point, moments = DualParameters.at(estimate.parameters), self.stored_moments(estimate)
        variates = self._copula.variates(scores, point)
        carried = self.first_state(moments, variates) if state is None else self.unpack(state)
        self.run(point, moments, carried, variates, np.empty((0, 0, DUAL)))
        return self.pack(carried)

    def check(self, estimate: Estimate, state: State) -> None:
        super().check(estimate, state)
        stored_correlation(estimate.arrays, "correlation", len(self.names))
        self.stored_moments(estimate)
        self.unpack(state)

    def with_correlations(
        self, estimate: Estimate, state: State, given: Matrix
    ) -> tuple[Estimate, State]:
        long_run, moved = nearest_correlation(
            stored_correlation(estimate.arrays, "correlation", len(given)), given
        )
        changed, state, moved_today = self.recentred(estimate, state, long_run, given)
        moved = max(moved, moved_today)
        repair = f"other correlations were moved by up to {moved:.3f} to keep the matrix valid"
        warnings = [*[repair] * (moved > 0), *self.cautions(changed)]
        return changed.model_copy(update={"warnings": warnings}), state

    def recentred(
        self, estimate: Estimate, state: State, long_run: Matrix, given: Matrix
    ) -> tuple[Estimate, State, float]:
        """With another long-run correlation and today's entries set, and how far others had to move."""
        return (
            estimate.model_copy(update={"arrays": {"correlation": long_run.tolist()}}),
            state,
            0.0,
        )

    def process(self, estimate: Estimate) -> Shocks:
        return CopulaShocks(self._copula.distributions(estimate.parameters), self.mixer(estimate))
