"""A commented config for a data file, showing what the reader understood."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from volsim.config.auto import Auto
from volsim.config.curve_guess import guess_curves
from volsim.config.durations import DAILY, Clock
from volsim.config.kinds import guess_kinds
from volsim.config.loader import Job, load_job
from volsim.config.recommended import recommended_model
from volsim.config.sections import Simulation
from volsim.config.settings import Config
from volsim.core import files
from volsim.core.errors import InputError
from volsim.data.history import History
from volsim.data.reader import Reading
from volsim.data.source import DataSource
from volsim.models.base.model import Model
from volsim.models.garch.component.model import ComponentVolatility

_COMMENT_COLUMN = 34
_REMARKS = {
    "prior": "The symmetric prior suits exchange rates.",
    "shift": "Paths stay above minus the shift.",
    "fixed": "Check the long run: `mean` is history's, of log(level + shift) in an exp_ model.",
}
_CURVE_REMARKS = {"quote": "par | zero (continuously compounded)", "unit": "percent | decimal"}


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
    if not job.config.curves and "model" not in job.config.model_fields_set:
        unclaimed = [s for s in reading.history.series if s.factor.name not in job.config.factors]
        curves, doubts = guess_curves(unclaimed)
        job = replace(job, config=job.config.model_copy(update={"curves": curves}))
        guesses = [*guesses, *doubts]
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

    yield from _model_lines(job.config, reading)
    yield from _curve_lines(job.config)
    simulation = job.config.simulation
    yield from ("", "simulation:")
    yield _entry("horizon", _horizon(simulation, history), "steps, or a duration such as 3m or 10y")
    yield _entry("paths", simulation.paths)
    yield _entry(
        "seed", 1 if simulation.seed is None else simulation.seed, "remove it to draw one each run"
    )
    yield from ("", "# portfolio:", f"#   positions: {_scalar(dict.fromkeys(names[:3], 100_000))}")
    yield "#   # An amount is money held in a price, or money gained for each unit that a level rises."


def _model_lines(config: Config, reading: Reading) -> Iterator[str]:
    """Yield `model` and its exceptions. Unless a model was asked for, each factor gets what suits it."""
    model: Model | Auto = config.model
    exceptions: dict[str, Model | Auto] = {}
    if "model" not in config.model_fields_set:
        suited = {
            series.factor.name: recommended_model(
                series, from_returns=reading.observations[series.factor.name].source.returns
            )
            for series in reading.history.series
            if series.factor.name not in {*config.factors, *config.curve_of}
        }
        choices = [choice for choice in suited.values() if not choice.level_dependent]
        model = max(choices, key=choices.count, default=ComponentVolatility())
        exceptions = {name: choice for name, choice in suited.items() if choice != model}
    yield from ("", "model:".ljust(_COMMENT_COLUMN) + "# see `volsim models`")
    yield from (_entry(key, value) for key, value in _options(model).items())
    if exceptions or config.factors:
        yield from ("", "factors:".ljust(_COMMENT_COLUMN) + "# exceptions to `model`")
    keys = {key for exception in exceptions.values() for key in _options(exception)}
    yield from (f"# {remark}" for key, remark in _REMARKS.items() if key in keys)
    for name, exception in (exceptions | config.factors).items():
        yield _entry(_scalar(name), _options(exception))


def _curve_lines(config: Config) -> Iterator[str]:
    """Yield the `curves` section, if there is a curve."""
    if config.curves:
        yield from ("", "curves:".ljust(_COMMENT_COLUMN) + "# tenors that move as one curve")
    for name, curve in config.curves.items():
        yield f"  {_scalar(name)}:"
        given = curve.model_dump(mode="json", include={*curve.model_fields_set, *_CURVE_REMARKS})
        for key, value in given.items():
            yield _entry(key, value, _CURVE_REMARKS.get(key, ""), depth=2)
        if "write" not in given:
            yield "    # write: [cash, bond_10Y]"


def _options(model: Model | Auto) -> dict[str, object]:
    """Return a model's name, its main options, and any others that are not the default."""
    main = {key: getattr(model, key) for key in ("name", *getattr(model, "headline", ()))}
    return main | model.model_dump(mode="json", exclude_defaults=True)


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


def _entry(key: str, value: object, remark: str = "", depth: int = 1) -> str:
    entry = f"{'  ' * depth}{key}: {_scalar(value)}"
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


def _horizon(simulation: Simulation, history: History) -> int | str:
    """Return the stated horizon, or a year for data on which the default would be many years."""
    clock = Clock.of_history(history)
    a_year, *others = clock.periods_per_year
    is_slow = clock.last_date and not others and a_year < DAILY.start and a_year == round(a_year)
    return "1y" if is_slow and "horizon" not in simulation.model_fields_set else simulation.horizon
