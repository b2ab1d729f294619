"""A scenario set: a fit, the settings, and the paths that follow from them."""

import functools
import secrets
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import Any, Literal, Self, get_args

import numpy as np
from pydantic import Field, model_validator

from volsim.calibration.fit import Fit
from volsim.config.calendars import mismatch_warnings, step_dates
from volsim.config.period_ends import short_path_warnings
from volsim.config.sections import ENDS_A_YEAR, Simulation
from volsim.core.errors import InputError
from volsim.core.records import Record, added_field, problem
from volsim.core.version import __version__
from volsim.data.history import Dates
from volsim.numerics.jit import LANES
from volsim.simulation.engines import PARAMETER_DRAWS
from volsim.simulation.executor import in_order
from volsim.simulation.packed_fit import PackedFit
from volsim.simulation.paths import LONGEST_BURN_IN, Block, Simulator
from volsim.simulation.tilt import Tilt

ScenarioFormatName = Literal["volsim.scenarios/1", "volsim.scenarios/2"]
SCENARIO_FORMATS = get_args(ScenarioFormatName)
KEY_COLUMNS = ("path", "step", "date")
WEIGHT_COLUMN = "weight"

_BLOCK_VALUES = 2**21  # 16 MB
_CALENDAR_SLACK = 0.1  # a month has from 19 to 23 open days
_SEED_BITS = 48  # so that any JSON reader holds a drawn seed exactly


class Part(Record):
    """One of the files into which a dataset's paths are divided."""

    number: int = Field(ge=1)
    count: int = Field(ge=1)

    def paths(self, total: int) -> range:
        """Return the numbers of the paths that this part holds, out of `total`."""
        return range(total * (self.number - 1) // self.count, total * self.number // self.count)


class ScenarioHeader(Record):
    """What a scenario file records about itself."""

    format: ScenarioFormatName = "volsim.scenarios/1"
    version: str
    simulation: Simulation
    """The settings that the paths were made with, including the seed."""
    warnings: list[str]
    columns: dict[str, str]
    """The name of each factor's column."""
    measures: list[str] = []
    """The columns of simulated realized measures, which follow the factors'."""
    part: Part | None = None
    """Which part of a dataset the file is, if it is one."""
    tilt: Tilt | None = added_field(None)
    """The mixture that importance sampling drew the paths from. With it, each path has a weight."""
    fit: Fit

    @model_validator(mode="after")
    def _check_tilt(self) -> Self:
        if self.simulation.importance_sampling != (self.tilt is not None):
            raise problem("paths have a tilt if and only if they use importance sampling", "tilt")
        if self.tilt and self.tilt.plain_share <= 0:
            raise problem("the shares of its components must add up to less than one", "tilt")
        return self

    @functools.cached_property
    def packed_fit(self) -> PackedFit | None:
        """The compact form in which a file stores the fit, if the fit is large."""
        return PackedFit.if_large(self.fit)

    @property
    def oldest_format(self) -> ScenarioFormatName:
        """The format to write, which is 2 only for what a reader of format 1 cannot take."""
        return "volsim.scenarios/2" if self.packed_fit or self.tilt else "volsim.scenarios/1"

    @property
    def paths(self) -> range:
        """The numbers of the paths that the file holds."""
        return (self.part or Part(number=1, count=1)).paths(self.simulation.paths)

    @property
    def largest_weight(self) -> float:
        """The bound on a path's weight that the plain share of a tilt sets."""
        return 1 / self.tilt.plain_share if self.tilt else 1.0

    @property
    def value_columns(self) -> list[str]:
        """The names of the factors' columns, and then those of the realized measures."""
        return [*self.columns.values(), *self.measures]

    @property
    def steps_with_levels(self) -> Sequence[int]:
        """The written steps at which the file tells each factor's level.

        Where steps were left out, version 0.1 wrote one-step changes and not their sums since the
        row before. Such a file tells the levels only up to its first gap.
        """
        written = self.simulation.written_steps
        if self.simulation.output == "changes" and self.version.startswith("0.1."):
            return [step for row, step in enumerate(written, start=1) if step == row]
        return written

    def in_words(self, steps: int) -> str:
        """Write a number of steps as a duration, so that the twelfth month's end is "1 year"."""
        settings, clock = self.simulation, self.fit.clock
        if settings.period_ends and clock.last_date and steps in settings.written_steps:
            periods, a_year = (
                settings.written_steps.index(steps) + 1,
                ENDS_A_YEAR[settings.period_ends],
            )
            # Under a calendar the first period may be mostly over, so the count must agree with the steps.
            if (
                abs(steps / max(clock.periods_per_year) - periods / a_year)
                <= _CALENDAR_SLACK * periods / a_year
            ):
                return replace(clock, periods_per_year=frozenset({a_year})).in_words(periods)
        return clock.in_words(steps)

    def at_observations(self, block: Block) -> Block:
        """Return a block of the factors' columns with one value for each step, and no substeps."""
        settings = self.simulation
        if settings.substeps == 1:
            return block
        parts = block.values.reshape(*block.values.shape[:2], -1, settings.substeps)
        if settings.output in ("levels", "cumulative_returns"):
            return replace(block, values=parts[..., -1].copy())
        values = parts.sum(axis=-1)
        for index, factor in enumerate(self.fit.factors.values()):
            if settings.output == "returns" and factor.kind == "price":
                values[index] = (1 + parts[index]).prod(axis=-1) - 1
        return replace(block, values=values)

    @property
    def displaced(self) -> list[str]:
        """The factors whose first change includes the move from today's level to a long-run one."""
        if self.simulation.start != "stationary":
            return []
        pairs = zip(self.fit.factors, self.fit.multivariate_model().factor_models, strict=True)
        return [name for name, model in pairs if model.level_dependent]


class Scenarios:
    """The paths of a fit. Making one draws the seed if need be, but computes no path yet.

    Settings that ask for importance sampling need the `tilt` that a pilot run has chosen.
    """

    def __init__(self, fit: Fit, settings: Simulation, tilt: Tilt | None = None) -> None:
        self.seed_was_drawn = settings.seed is None
        if self.seed_was_drawn:
            settings = settings.model_copy(update={"seed": secrets.randbits(_SEED_BITS)})
        self._simulator = Simulator(fit, settings, tilt)
        warnings = [*self._simulator.warnings, *short_path_warnings(settings)]
        if self._simulator.burn_in == LONGEST_BURN_IN:
            warnings.append(
                f"the model still remembers today's state after a burn-in of {LONGEST_BURN_IN:,} "
                "steps, so the start is not quite stationary"
            )
        if settings.parameter_uncertainty:
            warnings.append(
                f"paths share {PARAMETER_DRAWS} draws of the parameters, and the Monte Carlo intervals "
                "leave out the noise of having no more"
            )
        self.dates: Dates | None = None
        """The dates of the written steps, if the settings name a calendar."""
        if settings.calendar:
            warnings += mismatch_warnings(fit.clock, settings.calendar)
            self.dates = step_dates(fit.clock, settings.calendar, settings.horizon)[
                np.array(settings.written_steps) - 1
            ]
        self.header = ScenarioHeader(
            version=__version__,
            simulation=settings,
            warnings=warnings,
            columns=_column_names(list(fit.factors), _reserved_names(settings)),
            measures=self._simulator.measures,
            tilt=tilt,
            fit=fit,
        )
        names = [name.casefold() for name in self.header.value_columns]
        if twice := [name for name in self.header.measures if names.count(name.casefold()) > 1]:
            raise InputError(f"two columns would be called {twice[0]}; use data.rename")
        self.header.warnings.extend(
            f"{name} starts from its long-run distribution, so its losses include the move from "
            "today's level"
            for name in self.header.displaced
        )

    @property
    def file_header(self) -> ScenarioHeader:
        """The header with the format in which it is written."""
        return self.header.model_copy(update={"format": self.header.oldest_format})

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the header, from which a worker builds its tables once for all its tasks."""
        return _restored, (self.header.model_dump_json(),)

    def blocks(
        self, threads: int, block_paths: int | None = None, paths: range | None = None
    ) -> Generator[Block, None, None]:
        """Simulate all the paths, or the given ones, and yield them block by block in order."""
        return in_order(self.block, self.spans(paths, block_paths), threads)

    def spans(self, paths: range | None = None, size: int | None = None) -> Iterator[range]:
        """Cut all the paths, or the given ones, into the ranges of their blocks."""
        paths, size = self.header.paths if paths is None else paths, size or self._block_paths()
        return (paths[first : first + size] for first in range(0, len(paths), size))

    def block(self, paths: range) -> Block:
        """Simulate one block of paths."""
        return self._simulator.block(paths.start, len(paths))

    def _block_paths(self) -> int:
        """Return the number of paths in a block.

        It depends on the work and not on the threads, so neither do a file's bytes.
        """
        settings = self.header.simulation
        work = (
            len(self.header.value_columns)
            * settings.substeps
            * max(
                len(settings.written_steps),
                (settings.written_steps[-1] + self._simulator.burn_in) // 8,
            )
        )
        return LANES * max(1, _BLOCK_VALUES // (work * LANES))


@functools.lru_cache(maxsize=1)
def _restored(text: str) -> Scenarios:
    header = ScenarioHeader.model_validate_json(text)
    return Scenarios(header.fit, header.simulation, header.tilt)


def _reserved_names(settings: Simulation) -> tuple[str, ...]:
    """Return the names that no factor's column may take."""
    optional = {"substep": settings.substeps > 1, WEIGHT_COLUMN: settings.importance_sampling}
    return *KEY_COLUMNS, *(name for name, is_written in optional.items() if is_written)


def _column_names(factors: list[str], keys: tuple[str, ...]) -> dict[str, str]:
    """Name each factor's column after the factor, with underscores added if a key column has that name.

    SQL engines ignore case, so names that differ only in case count as the same.
    """
    taken = {name.casefold() for name in (*keys, *factors)}
    columns = {}
    for factor in factors:
        column = factor
        if factor.casefold() in keys:
            while column.casefold() in taken:
                column += "_"
            taken.add(column.casefold())
        columns[factor] = column
    return columns
