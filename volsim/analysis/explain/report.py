"""What an explanation of two runs says."""

from typing import Any, Literal, TypeAlias

from volsim.core.records import Record
from volsim.data.history import FactorKind

Cause: TypeAlias = Literal[
    "positions", "market", "model", "assumptions", "simulation", "unexplained"
]
"""What a part of a change is due to. `unexplained` is zero unless a report cannot be reproduced."""
ModelChange: TypeAlias = Literal["state", "parameters", "state and parameters"]


class Attribution(Record):
    """One figure in both runs, and the parts of its change."""

    measure: Literal["var", "es"]
    horizon: int
    level: float
    old: float
    new: float
    change: float
    parts: dict[Cause, float]
    """These add up to `change`."""


class RunSummary(Record):
    """One of the two runs."""

    folder: str
    date: str | None
    value: float
    paths: int
    seed: int
    data_sha256: str | None


class FactorChange(Record):
    """A held factor in both runs. A volatility is that of the next step's change, before any stress."""

    kind: FactorKind
    old_level: float
    new_level: float
    old_volatility: float | None
    new_volatility: float | None


class PositionChanges(Record):
    """The names of the positions that differ between the runs."""

    added: list[str]
    removed: list[str]
    changed: list[str]


class Explanation(Record):
    """Why a portfolio's VaR and ES differ between two runs."""

    format: Literal["volsim.explanation/1"] = "volsim.explanation/1"
    version: str
    old: RunSummary
    new: RunSummary
    currency: str | None
    warnings: list[str]
    model_change: ModelChange
    """What the part `model` measures: the state if the parameters were kept, the parameters if no
    observation was added, and otherwise both."""
    changes: list[Attribution]
    positions: PositionChanges
    factors: dict[str, FactorChange]
    settings: dict[str, tuple[Any, Any]]
    """The old and the new value of each key that differs in the parts `simulation` and `assumptions`."""
    horizon_names: dict[int, str] = {}
    """One step and each horizon in words, such as "10 days"."""
