"""Reading and writing the fit file."""

import json
from collections.abc import Sequence
from typing import Any

from volsim.calibration.fit import FIT_FORMAT, Fit
from volsim.config.document import YamlDocument
from volsim.core import files, limits
from volsim.core.errors import InputError
from volsim.core.records import problem, to_json
from volsim.numerics.statistics import TRANSFORMS


def write_fit(fit: Fit, path: files.PathLike) -> None:
    """Write a fit to a JSON file, which appears whole or not at all.

    Args:
        fit: The fit to write.
        path: The file to write, or "-" for standard output.

    Example:
        >>> volsim.write_fit(volsim.calibrate("data/sample/us_indexes.csv"), "fit.json")
    """
    with files.writing(path) as file:
        file.write(to_json(fit).encode())


def read_fit(path: files.PathLike) -> Fit:
    """Read a fit file, and check that paths can start from it.

    Args:
        path: A file that `calibrate` or `write_fit` wrote, or "-" for standard input.

    Returns:
        The fit.

    Example:
        >>> _ = volsim.calibrate("data/sample/us_indexes.csv", "fit.json")
        >>> volsim.read_fit("fit.json")
        <Fit of SP500: gjr(skew_t), NASDAQ: gjr(skew_t); dependence: dcc(t); converged>
    """
    name = files.input_name(path)
    content = files.read_bytes(path, limits.FILE_BYTES)
    if not content.strip():
        raise InputError(f"{name} is empty; did `volsim calibrate` fail?")
    try:
        parsed = json.loads(content)
    except (ValueError, RecursionError):
        raise InputError(
            f"{name} is not a whole fit: it is cut short or not JSON; run `volsim calibrate` again"
        ) from None
    return validated_fit(name, parsed)


def validated_fit(name: str, content: Any) -> Fit:
    """Check a fit, which may have been edited by hand, against its models' constraints."""
    check_format(name, content, [FIT_FORMAT], "a fit; write one with `volsim calibrate`")
    with YamlDocument(name, content).locating_errors():
        fit = Fit.model_validate(content)
        multivariate = fit.multivariate_model()
        places = [*(("factors", factor) for factor in fit.factors), ("dependence",)]
        parts = [*fit.factors.values(), fit.dependence]
        models = [*multivariate.factor_models, multivariate.dependence_model]
        for place, part, model in zip(places, parts, models, strict=True):
            chosen = {"name": part.model, **part.options}
            if chosen != model.model_dump(mode="json", include=set(chosen)):
                raise problem(
                    "the model and its options must match `config`; calibrate again", *place
                )
        multivariate.check_sections(fit.parts, fit.state)
        if fit.past:
            if not len(fit.past.recent) == len(fit.past.states) - 1 == len(fit.factors):
                raise problem("this does not describe the fit's factors; calibrate again", "past")
            multivariate.check_sections(fit.parts, fit.past.sections)
        _check_history(fit)
    return fit


def _check_history(fit: Fit) -> None:
    """Raise a validation problem unless the history's summary covers just the fit's factors."""
    observed = [name for name, factor in fit.factors.items() if factor.has_history]
    if fit.factors.keys() - observed != fit.config.assumptions.start.keys():
        message = "this must name the factors without observations; calibrate again"
        raise problem(message, "config", "assumptions", "start")
    history, count = fit.history, len(observed)
    square = not history.correlation or {
        len(history.correlation),
        *map(len, history.correlation),
    } == {count}
    whole = all(summary.acf.keys() == TRANSFORMS.keys() for summary in history.factors.values())
    if list(history.factors) != observed or not square or not whole:
        raise problem("this does not describe the fit's factors; calibrate again", "history")


def check_format(name: str, content: Any, known: Sequence[str], description: str) -> None:
    """Refuse parsed JSON of any but the known formats, the newest last. `description` names their kind."""
    stated = content.get("format") if isinstance(content, dict) else None
    if stated in known:
        return
    newest = known[-1]
    if isinstance(stated, str) and stated.partition("/")[0] == newest.partition("/")[0]:
        raise InputError(f"{name} has the format {stated}, newer than {newest}; upgrade volsim")
    raise InputError(f"{name} is not {description}")
