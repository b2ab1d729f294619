"""A commented config for a data file, showing what the reader understood."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from volsim.config.kinds import guess_kinds
from volsim.config.loader import Job, load_job
from volsim.core import files
from volsim.core.errors import InputError
from volsim.data.reader import Reading
from volsim.data.source import DataSource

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
    job = load_job(data, overrides)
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
    guessed = guess_kinds(job, lenient)
    job, reading, guesses = guessed.job, guessed.reading, guessed.warnings
    folder = Path() if files.is_stream(output) else Path(output).parent
    with files.writing(output) as file:
        file.write("".join(f"{line}\n" for line in _lines(job, reading, folder, guesses)).encode())
    return [*guesses, *reading.history.warnings]


def _lines(job: Job, reading: Reading, folder: Path, guesses: list[str]) -> Iterator[str]:
    """Yield the lines of the config, which is to be written into `folder`."""
    history = reading.history
    names = [series.factor.name for series in history.series]
    yield "# Check what was understood of the data, then:  volsim run THIS_FILE"
    for series in history.series:
        span = f", {series.first_date} to {series.last_date}" if series.dated else ", undated"
        yield _comment(
            f"  {series.factor.name}: {len(series):,} changes{span}, last {series.levels[-1]:.10g}"
        )
    yield from (_comment(f"Warning: {warning}") for warning in (*guesses, *history.warnings))

    yield "data:"
    for source in job.config.data:
        lines = _source_lines(source, reading, folder)
        if len(job.config.data) > 1:  # a list, with a source for each kind of series
            yield "  - " + next(lines).lstrip()
            lines = (f"  {line}" for line in lines)
        yield from lines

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


def _source_lines(source: DataSource, reading: Reading, folder: Path) -> Iterator[str]:
    """Yield the keys of one source, and as comments the keys that the reader worked out."""
    observations = reading.observations
    factors = [f for f in reading.history.factors if observations[f.name].source is source]
    path = source.path
    if not files.is_stream(path) and not Path(path).is_absolute():
        path = os.path.relpath(path, folder)
    given = source.model_dump(
        mode="json", exclude_defaults=True, exclude={"path", "columns", "kind", "percent"}
    )
    yield _entry("path", path, "relative to this file")
    if source.columns or not (source.rename or files.is_stream(path)):
        columns = source.columns or [factor.name for factor in factors]
        yield _entry("columns", columns, "the series to use")
    kind = source.kind or f"{factors[0].kind}s"
    yield _entry("kind", kind, "prices | levels | log_returns | simple_returns")
    if source.returns:
        yield _entry("percent", source.percent, "the returns are in percent")
    yield from (_entry(key, value) for key, value in given.items())
    yield "  # Worked out from the file. Uncomment a key to settle it."
    inferred = observations[factors[0].name].candidates[0].table.file_report.inferred
    for key, value in (
        inferred | {"periods_per_year": f"{factors[0].periods_per_year:.0f}"}
    ).items():
        if key not in given:
            is_plain = value.isdecimal() or value in ("true", "false")
            yield f"  # {key}: {value if is_plain else _scalar(value)}"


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
