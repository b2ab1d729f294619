"""The sections of a config that name no model."""

import datetime
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator
from pydantic.json_schema import SkipJsonSchema

from volsim.config.durations import OR_DURATION, Horizon, Horizons, are_steps
from volsim.core.errors import suggestion
from volsim.core.limits import HORIZON, PATHS, SUBSTEPS
from volsim.core.records import ONE_OR_MORE, Count, Record, added_field, one_or_by_name, problem

_ASCENDING = AfterValidator(lambda items: items and sorted(set(items)))
ConfidenceLevel = Annotated[float, Field(ge=0.5, lt=1)]
Output = Literal["levels", "changes", "returns", "cumulative_returns"]
Period = Literal["weekly", "monthly", "quarterly", "yearly"]
ENDS_A_YEAR: dict[Period, int] = {"weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
Drift = Annotated[float, Field(gt=-1, lt=1)]


def _allow_periods(schema: dict[str, Any]) -> None:
    """Add the names of periods to the JSON Schema of `simulation.steps`."""
    schema["anyOf"].append({"type": "string", "pattern": f"^({'|'.join(ENDS_A_YEAR)})$"})


class Simulation(Record):
    """The paths to generate, and what to write of them."""

    horizon: Annotated[Count, Field(ge=1, le=HORIZON), OR_DURATION] = Field(
        250, description="The length of a path, in steps or as a duration such as 10d or 30y."
    )
    paths: Count = Field(10_000, ge=1, le=PATHS, description="The number of paths.")
    seed: Count | None = Field(
        None,
        ge=0,
        lt=2**63,
        description="The seed of the random numbers. By default one is drawn, printed and recorded.",
    )
    start: Literal["last", "stationary"] = Field(
        "last",
        description="Whether paths start from today's state, or from the long-run distribution of "
        "states.",
    )
    steps: Horizons = Field(
        None,
        min_length=1,
        json_schema_extra=_allow_periods,
        description="The steps to write: a list of steps or durations, or else `weekly`, `monthly`, "
        "`quarterly` or `yearly` for the ends of those periods. By default all are written.",
    )
    period_ends: SkipJsonSchema[Period | None] = added_field(None)
    """The period that `steps` named. The loader lists its ends in `steps` once the data are known."""
    output: Output = Field(
        "levels",
        description="What the columns of the scenario file hold. `changes` are log returns since "
        "the previous row, `returns` are simple returns since the previous row, and "
        "`cumulative_returns` are simple returns since today. A rate or a spread has differences in "
        "place of returns.",
    )
    parameter_uncertainty: bool = Field(
        False,
        description="Whether to draw the parameters from their sampling distribution for each group "
        "of paths.",
    )
    importance_sampling: bool = added_field(
        False,
        description="Whether to aim half of the paths at the tails that the report measures. Each "
        "path then has a `weight`, which every statistic must use.",
    )
    substeps: Count = Field(
        1,
        ge=1,
        le=SUBSTEPS,
        description="The number of values to write within each step. Only continuous-time models take "
        "more than one.",
    )
    drift: Annotated[Drift | dict[str, Drift] | None, one_or_by_name(Drift)] = Field(
        None,
        description="The expected return of prices, continuously compounded and per year: one number "
        "such as 0.03, or one for each factor. By default it is the fitted one.",
    )
    realized: bool = Field(
        False,
        description="Whether to also write the realized measures of the models that simulate them.",
    )
    calendar: str | None = Field(
        None,
        description="The calendar from which a `date` column is added to the scenario file: "
        "weekdays, all_days, or a market such as NYSE or ECB. By default there is no such column.",
    )
    precision: Literal["float64", "float32"] = Field(
        "float64", description="The floating-point type of the written values."
    )
    compression: Literal["none", "zstd", "lz4", "snappy", "gzip"] = Field(
        "none",
        description="The compression of the scenario file. The Arrow format takes only zstd and "
        "lz4, and CSV is never compressed.",
    )

    @model_validator(mode="before")
    @classmethod
    def _take_period(cls, given: Any) -> Any:
        """Move a period's name from `steps` to `period_ends`."""
        steps = given.get("steps") if isinstance(given, dict) else None
        if not isinstance(steps, str) or not steps[:1].isalpha():
            return given
        if steps.lower() not in ENDS_A_YEAR:
            advice = suggestion(steps, ENDS_A_YEAR)
            raise problem(f"{steps} is not a step, a duration or a period; {advice}", "steps")
        return {**given, "steps": None, "period_ends": steps.lower()}

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.steps and are_steps(self.horizon, *self.steps) and self.steps[-1] > self.horizon:
            message = f"step {self.steps[-1]} lies beyond the horizon of {self.horizon}"
            raise problem(f"{message}; drop the step or raise the horizon", "steps")
        return self

    @property
    def written_steps(self) -> Sequence[int]:
        """The steps that are written, counted from one."""
        return self.steps or range(1, self.horizon + 1)

    @property
    def skips_steps(self) -> bool:
        """Whether some step before the last written one is not written."""
        return self.written_steps[-1] > len(self.written_steps)

    @property
    def rows_a_path(self) -> int:
        """The number of rows that one path takes in a scenario file."""
        return len(self.written_steps) * self.substeps


class Limit(Record):
    """A ceiling on VaR, on ES or on both."""

    var: float | None = Field(
        None,
        description="The highest VaR allowed. It is in money for the portfolio or a group, a "
        "fraction for a price, and in the factor's own unit for a level.",
    )
    es: float | None = Field(None, description="The highest ES allowed, in the same unit as `var`.")
    level: ConfidenceLevel = Field(0.99, description="The limit's confidence level.")
    horizon: Horizon = Field(1, description="The limit's horizon, in steps or as a duration.")
    factor: str | None = Field(
        None,
        description="The factor whose loss is limited. By default the limit applies to the "
        "portfolio.",
    )
    group: dict[str, str] | str | None = added_field(
        None,
        description="In place of `factor`, the group of positions whose loss is limited, such as {desk: "
        "rates}, or just its name.",
    )

    @model_validator(mode="after")
    def _has_a_ceiling(self) -> Self:
        if self.var is None and self.es is None:
            raise problem("give `var`, `es` or both")
        if self.group is not None and (
            self.factor or (isinstance(self.group, dict) and len(self.group) != 1)
        ):
            raise problem("name one group, as in {desk: rates}, and no factor with it", "group")
        return self


class Risk(Record):
    """The VaR and ES to report, and the limits on them."""

    levels: Annotated[list[ConfidenceLevel], ONE_OR_MORE, _ASCENDING] = Field(
        [0.95, 0.975, 0.99],
        min_length=1,
        description="The confidence levels of VaR and ES, such as 0.99.",
    )
    horizons: Horizons = Field(
        None,
        min_length=1,
        description="The horizons of VaR and ES, in steps or as durations. By default they are "
        "`simulation.steps`, or else 1, 10 and the last step. If `simulation.steps` names a period, "
        "they are its first end, its last, and those after one and ten years.",
    )
    limits: Annotated[list[Limit], ONE_OR_MORE] = Field(
        [], description="Ceilings on VaR or ES. A breach gives exit code 4."
    )


class Move(Record):
    """A change that one factor is forced to make on every path."""

    factor: str = Field(description="The factor that is moved.")
    step: Horizon = Field(
        1, description="The step at which the factor is moved, or the duration until then."
    )
    change: float | None = Field(
        None, description="The size of the move, as a log return or as the difference in a level."
    )
    simple_return: float | None = Field(
        None,
        gt=-1,
        description="The size of a price's move as a simple return, in place of `change`. A fall of "
        "20% is -0.2.",
    )

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if (self.change is None) == (self.simple_return is None):
            raise problem("give either `change` or `simple_return`")
        return self


Correlation = Annotated[float, Field(gt=-1, lt=1)]
Positive = Annotated[float, Field(gt=0)]


class Stress(Record):
    """A stress test: the ways in which the paths depart from today's state."""

    date: datetime.date | None = Field(
        None,
        description="A past date whose volatilities and correlations the paths start from. They still "
        "start from today's levels.",
    )
    volatility_scale: Annotated[Positive | dict[str, Positive], one_or_by_name(Positive)] = Field(
        1.0,
        description="The number by which the starting volatility is multiplied: one for all "
        "factors, or one for each.",
    )
    correlation: Annotated[
        Correlation | dict[str, dict[str, Correlation]] | None,
        one_or_by_name(Correlation, dict[str, Correlation]),
    ] = Field(
        None,
        description="The correlations to impose: one number for every pair, or pairs such as {SP500: "
        "{NASDAQ: 0.99}}.",
    )
    moves: Annotated[list[Move], ONE_OR_MORE] = Field(
        [], description="Changes to force on every path. The other factors respond to them."
    )

    def scale_of(self, factor: str) -> float:
        """Return the multiple of its volatility that a factor starts from."""
        scale = self.volatility_scale
        return scale.get(factor, 1.0) if isinstance(scale, dict) else scale


class Backtest(Record):
    """How `backtest` and `compare` move through the history."""

    window: Annotated[Count, Field(ge=30), OR_DURATION] = Field(
        1000,
        description="The number of observations in each fit, or in the first one if the window "
        "expands.",
    )
    expanding: bool = Field(False, description="Whether each fit keeps all earlier observations.")
    refit_every: Horizon = Field(
        250,
        description="The number of steps between fits. The state is updated at every step.",
    )
    horizon: Annotated[Count, Field(ge=1, le=1000), OR_DURATION] = Field(
        1, description="The number of steps, or the duration, that a forecast of VaR and ES covers."
    )
    horizons: Horizons = added_field(
        None,
        min_length=1,
        description="The horizons, in steps or as durations, at which `backtest` also scores the whole "
        "forecast distribution, such as [1, 10, 60, 250].",
    )
    stride: Horizon = added_field(
        10, description="The number of steps from one forecast of `horizons` to the next."
    )
    paths: Count = Field(
        10_000,
        ge=1000,
        le=10**6,
        description="The number of paths behind each forecast of the portfolio, or of several steps.",
    )
