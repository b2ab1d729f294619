"""Guessing what each series of a data file is: prices, levels or returns."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from volsim.config.loader import Job
from volsim.core.errors import listing
from volsim.data.cleaning import NotPricesError
from volsim.data.history import Series
from volsim.data.markets import named_like_volatility
from volsim.data.observations import Observations
from volsim.data.placeholders import zero_prices
from volsim.data.rates import looks_like_rate
from volsim.data.reader import Reading
from volsim.data.screening import looks_like_percent
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded

_WANDERS = 0.7  # a level has an autocorrelation above this, and a return does not
_LOG_RETURNS = re.compile(r"(?<![a-z])(log|ln)[ _-]?ret", re.I)  # in the name of a file
_RETURN_NAME = re.compile(r"(?<![a-z])(returns?|ret)(?![a-z])", re.IGNORECASE)
_RISK_FREE = "rf"  # the bill's return beside Fama and French's factors


@dataclass(frozen=True)
class GuessedKinds:
    """A job whose sources say what their series are, with its data and a warning for each guess."""

    job: Job
    reading: Reading
    warnings: list[str]


def guess_kinds(job: Job, lenient: bool) -> GuessedKinds:
    """Read a job's one source, and split it into a source for each kind of series in it.

    A source that has a `kind` stays as it is, and so does one that holds only prices.
    """
    source = job.config.data[0]
    try:
        reading = job.reading(lenient)
        has_volatility = any(map(named_like_volatility, reading.observations))
        if source.kind or not (has_volatility or reading.rates_read_as_prices()):
            return GuessedKinds(job, reading, [])
    except NotPricesError:
        if source.kind:
            raise
    reading = job.with_sources([source.model_copy(update={"kind": "levels"})]).reading(lenient)
    observations = reading.observations
    returns = [
        series
        for series in reading.history.series
        if _are_returns(observations[series.factor.name])
    ]
    groups: dict[str, list[str]] = {}
    warnings = []
    for name, observed in observations.items():
        if returns and folded(name) == _RISK_FREE and not source.columns:
            warnings.append(f"{name} is the risk-free return and no risk factor; it is left out")
        else:
            groups.setdefault(_kind(name, observed, job, bool(returns)), []).append(name)

    sources = []
    for kind, names in groups.items():
        settings: dict[str, Any] = {"kind": kind}
        if kind == "simple_returns":
            settings["percent"] = source.percent or _in_percent(returns)
            if _LOG_RETURNS.search(str(source.path).rpartition("/")[2]):
                settings["kind"] = "log_returns"
        if kind != "prices":
            warnings.append(
                f"{listing(names)}: these do not look like prices, so data.kind is a guess: "
                f"{settings['kind']}; check it"
                + (", since simple and log returns look alike" if kind == "simple_returns" else "")
            )
        elif with_zeros := [name for name in names if not observations[name].values.all()]:
            settings["missing"] = [*source.missing, "0"]
            warnings += [_zeros_warning(name, observations[name]) for name in with_zeros]
        if len(names) < len(observations):
            settings |= _restricted(source, names)
        sources.append(source.model_copy(update=settings))
    job = job.with_sources(sources)
    if any(split.columns != source.columns for split in sources):
        warnings += reading.left_out
    return GuessedKinds(job, job.reading(lenient), warnings)


def _kind(name: str, observed: Observations, job: Job, beside_returns: bool) -> str:
    """Return the likeliest `data.kind` of a series that was read as levels."""
    values = observed.values
    named_return = _RETURN_NAME.search(name) or folded(name) == _RISK_FREE
    # The return on a bill wanders like its rate, and only its name and its company give it away.
    if _are_returns(observed) or (beside_returns and named_return and np.median(values) < 2):
        return "simple_returns"
    named_level = looks_like_rate(name, values) or (named_like_volatility(name) and values.all())
    if observed.percent_signs or named_level or job.config.reverts(name):
        return "levels"
    return "prices" if ((values > 0) | zero_prices(values)).all() else "levels"


def _are_returns(observed: Observations) -> bool:
    """Tell whether some values are at times negative, and do not wander as levels do."""
    values = observed.values
    if values.min() >= 0:
        return False
    deviations = values - values.mean()
    return bool(deviations[1:] @ deviations[:-1] <= _WANDERS * (deviations @ deviations))


def _in_percent(returns: list[Series]) -> bool:
    """Tell whether most of these returns, which were read as levels, are in percent."""
    votes = [looks_like_percent(Series.of_changes(s.factor, s.levels)) for s in returns]
    return 2 * sum(votes) >= len(votes)


def _zeros_warning(name: str, observed: Observations) -> str:
    days = map(observed.when, (observed.values == 0).nonzero()[0].tolist())
    return f"{name}: the price is 0 on {listing(days, most=5)}, so data.missing lists 0; check it"


def _restricted(source: DataSource, names: list[str]) -> dict[str, Any]:
    """Return the settings under which a source reads only these of its factors."""
    rename = {old: new for old, new in source.rename.items() if new in names}
    as_read = {new: old for old, new in rename.items()}
    wanted = set(map(folded, names))
    settings: dict[str, Any] = {"columns": [as_read.get(n, n) for n in names], "rename": rename}
    for key in ("realized", "jumps", "bipower"):
        columns = getattr(source, key).items()
        settings[key] = {factor: column for factor, column in columns if folded(factor) in wanted}
    return settings
