"""The `data` section of a config: where a history is and what its numbers mean."""

import datetime
from typing import Annotated, Literal

from pydantic import Field

from volsim.schema import ONE_OR_MORE, Record


class Source(Record):
    """One data file."""

    path: str = Field(min_length=1, description="The file, relative to the config.")
    columns: Annotated[list[str] | None, ONE_OR_MORE] = Field(
        None, min_length=1, description="The series to use. Default: every series."
    )
    kind: Literal["prices", "levels", "log_returns", "simple_returns"] | None = Field(
        None, description="What the numbers are. Default: prices. Rates and spreads are levels."
    )
    percent: bool = Field(
        False, description="Returns are in percent, and realized variances in percent squared."
    )
    start: datetime.date | None = Field(None, description="The first date to use.")
    end: datetime.date | None = Field(None, description="The last date to use.")
    realized: dict[str, str] = Field({}, description="Each factor's realized-variance column.")
    periods_per_year: float | None = Field(
        None, gt=0, description="Default: 252, 365, 52 or 12, as the dates show."
    )
