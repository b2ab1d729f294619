"""A commented config for a data file, showing what the reader understood."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from volsim.config.loader import Job, load_job
from volsim.core import files
from volsim.core.errors import InputError
from volsim.data.cleaning import NotPricesError
from volsim.data.history import Series
from volsim.data.reader import Reading
from volsim.data.screening import looks_like_percent

_WANDERS = 0.7  # a level has an autocorrelation above this, and a return does not
_COMMENT_COLUMN = 34


def write_starter(
    data: files.PathLike, output: files.PathLike, overrides: Sequence[str] = ()
) -> list[str]:
    """Write a commented config for a data file, which shows what was understood of it.

    Args:
        data: The data file, or "-" for standard input.
        output: The config to write, which must not exist yet, or "-" for standard output.
        overrides: Config keys to set, such as `["data.kind=levels"]`.

    Returns:
        The warnings about the data.

    Example:
        >>> volsim.api.write_starter("data/sample/us_indexes.csv", "starter.yaml")
        []
    """
    job, guesses = load_job(data, overrides), []
    files.refuse_overwriting([output], job.inputs())
    if job.is_config:
        raise InputError(
            f"{files.input_name(data)} is a config already; `volsim init` takes a data file"
        )
    if not files.is_stream(output) and Path(output).is_file():
        raise InputError(f"{output} exists; remove it, or name another file")
    source = job.config.data[0]
    lenient = not (
        source.columns or source.rename or files.is_stream(source.path)
    )  # it lists the rest
    try:
        reading = job.reading(lenient)
    except NotPricesError:
        if job.config.data[0].kind:
            raise
        job = _with_guessed_kind(job, lenient)
        reading = job.reading(lenient)
        guesses = [
            f"these are not prices, so data.kind is a guess: {job.config.data[0].kind}; check it"
        ]
    folder = Path() if files.is_stream(output) else Path(output).parent
    with files.writing(output) as file:
        file.write("".join(f"{line}\n" for line in _lines(job, reading, folder, guesses)).encode())
    return [*guesses, *reading.history.warnings]


def _with_guessed_kind(job: Job, lenient: bool) -> Job:
    """Read data that cannot be prices as levels if they wander, and else as returns."""

    def changed(**settings: object) -> Job:
        return job.with_sources([job.config.data[0].model_copy(update=settings)])

    first = changed(kind="levels").reading(lenient).history.series[0]
    if np.corrcoef(first.levels[1:], first.levels[:-1])[0, 1] > _WANDERS:
        return changed(kind="levels")
    as_returns = Series.of_changes(first.factor, first.levels)
    return changed(kind="simple_returns", percent=looks_like_percent(as_returns))


def _lines(job: Job, reading: Reading, folder: Path, guesses: list[str]) -> Iterator[str]:
    """Yield the lines of the config, which is to be written into `folder`."""
    source, history = job.config.data[0], reading.history
    names = [series.factor.name for series in history.series]
    yield "# Check what was understood of the data, then:  volsim run THIS_FILE"
    for series in history.series:
        span = f", {series.first_date} to {series.last_date}" if series.dated else ", undated"
        yield _comment(
            f"  {series.factor.name}: {len(series):,} changes{span}, last {series.levels[-1]:.10g}"
        )
    yield from (_comment(f"Warning: {warning}") for warning in (*guesses, *history.warnings))

    path = source.path
    if not files.is_stream(path) and not Path(path).is_absolute():
        path = os.path.relpath(path, folder)
    given = source.model_dump(
        mode="json", exclude_defaults=True, exclude={"path", "kind", "percent"}
    )
    yield "data:"
    yield _entry("path", path, "relative to this file")
    if not {"columns", "rename"} & given.keys() and not files.is_stream(path):
        yield _entry("columns", names, "the series to use")
    yield _entry(
        "kind",
        source.kind or f"{history.factors[0].kind}s",
        "prices | levels | log_returns | simple_returns",
    )
    if source.returns:
        yield _entry("percent", source.percent, "the returns are in percent")
    yield from (_entry(key, value) for key, value in given.items())
    yield "  # Worked out from the file. Uncomment a key to settle it."
    periods = history.series[0].factor.periods_per_year
    for key, value in (
        reading.file_report[0].inferred | {"periods_per_year": f"{periods:.0f}"}
    ).items():
        if key not in given:
            yield f"  # {key}: {value if value.isdecimal() or value == 'false' else _scalar(value)}"

    model, simulation = job.config.model, job.config.simulation
    yield from ("", "model:".ljust(_COMMENT_COLUMN) + "# see `volsim models`")
    options = model.model_dump(mode="json", exclude_defaults=True)
    shown = {
        key: getattr(model, key) for key in ("name", *getattr(model, "headline", ()))
    } | options
    yield from (_entry(key, value) for key, value in shown.items())
    yield from ("", "simulation:")
    yield _entry("horizon", simulation.horizon, "steps in a path")
    yield _entry("paths", simulation.paths)
    yield _entry(
        "seed", 1 if simulation.seed is None else simulation.seed, "remove it to draw one each run"
    )
    yield from ("", "# portfolio:", f"#   positions: {_scalar(dict.fromkeys(names[:3], 100_000))}")


def _comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)


def _entry(key: str, value: object, remark: str = "") -> str:
    entry = f"  {key}: {_scalar(value)}"
    return f"{entry}  ".ljust(_COMMENT_COLUMN) + f"# {remark}" if remark else entry


def _scalar(value: object) -> str:
    """Return a value as YAML that any reader takes for the same thing, so 0700 and NO are quoted."""
    if isinstance(value, list):
        return f"[{', '.join(map(_scalar, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_scalar(k)}: {_scalar(v)}" for k, v in value.items()) + "}"
    if isinstance(value, str) and re.fullmatch(r"(\.\./|/)*[A-Za-z][\w./-]*", value):
        reserved = value.lower() in ("y", "n", "yes", "no", "on", "off", "true", "false", "null")
        return json.dumps(value) if reserved else value
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)
