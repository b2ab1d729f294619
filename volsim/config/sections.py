"""The sections of a config that name no model."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from volsim.core.limits import HORIZON, PATHS, SUBSTEPS
from volsim.core.records import ONE_OR_MORE, Count, Record, one_or_by_name, problem
from volsim.data.history import Factor

_ASCENDING = AfterValidator(lambda items: items and sorted(set(items)))
Level = Annotated[float, Field(ge=0.5, lt=1)]
Drift = Annotated[float, Field(gt=-1, lt=1)]
Steps = Annotated[list[Annotated[Count, Field(ge=1)]] | None, ONE_OR_MORE, _ASCENDING]


class Simulation(Record):
    """Which paths to generate."""

    horizon: Count = Field(250, ge=1, le=HORIZON, description="Steps in a path.")
    paths: Count = Field(10_000, ge=1, le=PATHS, description="How many paths.")
    seed: Count | None = Field(
        None, ge=0, lt=2**63, description="Default: drawn, printed and recorded."
    )
    start: Literal["last", "stationary"] = Field(
        "last", description="Start from today's state, or from the long-run distribution."
    )
    steps: Steps = Field(None, min_length=1, description="Write only these. Default: all.")
    output: Literal["levels", "changes"] = Field("levels", description="What the columns hold.")
    parameter_uncertainty: bool = Field(
        False, description="Draw parameters from their sampling distribution for groups of paths."
    )

    substeps: Count = Field(
        1, ge=1, le=SUBSTEPS, description="Values in each step, for continuous-time models."
    )
    drift: Annotated[Drift | dict[str, Drift] | None, one_or_by_name(Drift)] = Field(
        None,
        description="The expected return of prices, continuously compounded and per year: one "
        "number such as 0.03, or one by factor. Default: the fit's.",
    )
    realized: bool = Field(
        False, description="Also write the realized measures of the models that simulate them."
    )
    calendar: str | None = Field(
        None, description="Adds a date column: weekdays, all_days, or a market such as NYSE or ECB."
    )
    precision: Literal["float64", "float32"] = Field(
        "float64", description="Of the written values."
    )
    compression: Literal["none", "zstd", "lz4", "snappy", "gzip"] = Field(
        "none", description="Of the scenario file. Arrow takes zstd and lz4, and CSV none."
    )

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.steps and self.steps[-1] > self.horizon:
            message = f"step {self.steps[-1]} lies beyond the horizon of {self.horizon}"
            raise problem(f"{message}; drop the step or raise the horizon", "steps")
        return self

    @property
    def written_steps(self) -> Sequence[int]:
        return self.steps or range(1, self.horizon + 1)

    @property
    def rows_a_path(self) -> int:
        return len(self.written_steps) * self.substeps

    def drifts(self, factors: Sequence[Factor]) -> dict[int, float]:
        """Per step of the history, by the factor's position."""
        given = self.drift
        if not isinstance(given, dict):
            prices = (factor.name for factor in factors if factor.kind == "price")
            given = {} if given is None else dict.fromkeys(prices, given)
        return {
            index: given[factor.name] / factor.periods_per_year
            for index, factor in enumerate(factors)
            if factor.name in given
        }


class Portfolio(Record):
    """What is held."""

    positions: dict[str, float] = Field(
        min_length=1, description="Money in a price factor, or money per unit of a level."
    )


class Limit(Record):
    """A ceiling on VaR, on ES or on both."""

    var: float | None = Field(None, description="The most VaR allowed, in the unit of the loss.")
    es: float | None = Field(None, description="The most ES allowed.")
    level: Level = Field(0.99, description="The limit's confidence level.")
    horizon: Count = Field(1, ge=1, description="The limit's horizon.")
    factor: str | None = Field(None, description="Default: the portfolio.")

    @model_validator(mode="after")
    def _has_a_ceiling(self) -> Self:
        if self.var is None and self.es is None:
            raise problem("give `var`, `es` or both")
        return self


class Risk(Record):
    """Which VaR and ES to report."""

    levels: Annotated[list[Level], ONE_OR_MORE, _ASCENDING] = Field(
        [0.95, 0.975, 0.99], min_length=1, description="Confidence levels, such as 0.99."
    )
    horizons: Steps = Field(
        None, min_length=1, description="Default: 1, 10 and the horizon, or `simulation.steps`."
    )
    limits: Annotated[list[Limit], ONE_OR_MORE] = Field(
        [], description="A breach gives exit code 4."
    )


class Move(Record):
    """A forced move."""

    factor: str = Field(description="The factor that is moved.")
    step: Count = Field(1, ge=1, description="The step of the move.")
    change: float | None = Field(None, description="A log return, or a level's difference.")
    simple_return: float | None = Field(None, gt=-1, description="Or this: -0.2 is a fall of 20%.")

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.change is None) == (self.simple_return is None):
            raise problem("give either `change` or `simple_return`")
        return self


Correlation = Annotated[float, Field(gt=-1, lt=1)]
Positive = Annotated[float, Field(gt=0)]


class Stress(Record):
    """Departures from today's state."""

    date: datetime.date | None = Field(
        None, description="Start from that day's volatilities and correlations, and today's levels."
    )
    volatility_scale: Annotated[Positive | dict[str, Positive], one_or_by_name(Positive)] = Field(
        1.0, description="Multiplies the starting volatility: one number, or one by factor."
    )
    correlation: Annotated[
        Correlation | dict[str, dict[str, Correlation]] | None,
        one_or_by_name(Correlation, dict[str, Correlation]),
    ] = Field(
        None, description="One number for every pair, or pairs such as {SP500: {NASDAQ: 0.99}}."
    )
    moves: Annotated[list[Move], ONE_OR_MORE] = Field([], description="Moves to force.")

    def scale_of(self, factor: str) -> float:
        """Return the multiple of its volatility that a factor starts from."""
        scale = self.volatility_scale
        return scale.get(factor, 1.0) if isinstance(scale, dict) else scale


class Backtest(Record):
    """How history is replayed, by `backtest` and by `compare`."""

    window: Count = Field(
        1000, ge=30, description="Observations in a fit; the first one if expanding."
    )
    expanding: bool = Field(False, description="Keep all earlier observations in each fit.")
    refit_every: Count = Field(250, ge=1, description="Steps between fits. The state moves daily.")
    horizon: Count = Field(1, ge=1, le=1000, description="Steps that a forecast covers.")
    paths: Count = Field(
        10_000,
        ge=1000,
        le=10**6,
        description="For each forecast of the portfolio or of several steps.",
    )
