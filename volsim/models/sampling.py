"""The sampling law of a book's estimates: measuring it by the bootstrap, and drawing from it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from volsim.data.history import History
from volsim.errors import NumericalError, VolsimError
from volsim.models.book import Book, Mapper, Parts
from volsim.models.estimation import with_covariance
from volsim.models.interfaces import Model, State
from volsim.models.parameters import Calibration, Estimate, check_values
from volsim.numerics.arrays import Matrix, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws

_ATTEMPTS = 30 * LANES


def bootstrapped(
    book: Book,
    estimate: Parts[Estimate],
    state: Parts[State],
    history: History,
    calibration: Calibration,
    mapper: Mapper = map,
) -> Parts[Estimate]:
    """Refit the whole book to histories simulated from it, so the two steps' errors are joint."""
    if not any(part.parameters for part in estimate):
        return estimate
    book.require_long_run_law(estimate, "the bootstrap needs one, so use robust standard errors")
    replicas = _replicas(book, estimate, state, history, calibration)
    refits = list(filter(None, mapper(partial(_refit, book), replicas)))
    parts = []
    for index, (model, part) in enumerate(zip(book.models, estimate, strict=True)):
        found = np.array(
            [[*own[index].parameters.values()] for own in refits if own[index].converged]
        )
        parts.append(_with_spread(model, part, found, calibration) if part.parameters else part)
    return Parts.of(parts)


def _refit(book: Book, replica: History) -> list[Estimate]:
    """Empty if it fails."""
    try:
        return list(book.fit(replica, Calibration(standard_errors="none")))
    except VolsimError:
        return []


def _with_spread(model: Model, part: Estimate, found: Matrix, calibration: Calibration) -> Estimate:
    if failed := calibration.replications - len(found):
        warning = (
            f"{failed} of {calibration.replications} bootstrap refits failed and were left out"
        )
        part = part.warned(warning)
    if failed > len(found) or not part.converged:
        return part
    pairs = zip(model.parameters(), found.T, strict=True)
    shifts = np.array([p.shifts_to(part.parameters[p.name], others) for p, others in pairs])
    matrix = np.atleast_2d(np.cov(shifts))
    return with_covariance(part, matrix, model.parameters(), calibration.confidence)


def _replicas(
    book: Book,
    estimate: Parts[Estimate],
    state: Parts[State],
    history: History,
    calibration: Calibration,
) -> Iterator[History]:
    """Each factor keeps its own length, and all end together."""
    process, days = book.process(estimate), max(map(len, history.series))
    for first in range(0, calibration.replications, LANES):
        draws = Draws(calibration.seed, first, 1, 0, days)
        block = aligned_empty(len(book.factors) + len(book.measures), *draws.shape)
        process.advance(process.start(state, draws), block, draws)
        for lane in range(min(LANES, calibration.replications - first)):
            if np.isfinite(path := block[:, 0, :, lane]).all():
                whole = book.history_of(path, [own.levels[-1] for own in history.series])
                pairs = zip(whole.series, history.series, strict=True)
                yield History(tuple(made[-len(own) :] for made, own in pairs))


def drawn_estimate(book: Book, estimate: Parts[Estimate], draws: Draws) -> Parts[Estimate]:
    """One draw from the normal sampling law of each part, cut off where its model is not valid."""
    parts = enumerate(zip(book.models, estimate, strict=True))
    return Parts.of(
        [_drawn(model, part, draws.for_margin(index)) for index, (model, part) in parts]
    )


def _drawn(model: Model, part: Estimate, draws: Draws) -> Estimate:
    if not part.covariance or not np.any(part.covariance):
        return part
    parameters = model.parameters()
    centre, matrix = (
        np.array([part.parameters[p.name] for p in parameters]),
        np.array(part.covariance),
    )
    scale = np.sqrt(matrix.diagonal())
    unit = np.where(scale > 0, scale, 1)
    sizes, axes = np.linalg.eigh(matrix / np.outer(unit, unit))
    root = scale[:, None] * (axes * np.sqrt(np.where(sizes > 1e-10, sizes, 0))) @ axes.T
    tails = (
        replace(draws, groups=1, steps=len(centre) * _ATTEMPTS // LANES)
        .tails()
        .reshape(-1, len(centre))
    )
    for normals in np.sign(tails) * scipy.special.ndtri(abs(tails)):
        shifts = zip(parameters, centre.tolist(), (root @ normals).tolist(), strict=True)
        values = {p.name: p.shifted(value, shift) if shift else value for p, value, shift in shifts}
        try:
            check_values(
                {p.name: values[p.name] for p in parameters if not p.power}, parameters, ()
            )
            drawn = model.varied(part, values)
            model.check_parameters(drawn)
        except ValueError:
            continue
        return drawn
    raise NumericalError(
        f"nearly all of the sampling law of {model.label} lies outside its constraints; use a "
        "simpler model, or turn simulation.parameter_uncertainty off"
    )
