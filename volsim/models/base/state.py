"""A model's state: what it remembers of the past, in a fit file and on each simulated path."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from volsim.numerics.arrays import Cube, Floats, Vector, aligned_empty
from volsim.numerics.jit import LANES
from volsim.numerics.streams import Draws

State: TypeAlias = Mapping[str, float | list[float] | list[list[float]]]
"""What a model remembers of the past, in the form in which the fit file holds it."""

RECENT_STEPS = 750
"""How many of its latest changes rebuild a state. A persistence of 0.99 leaves 0.05% of the rest."""


def on_every_path(state: Sequence[float] | Vector, draws: Draws) -> Cube:
    """Give each path its own copy of some numbers, indexed by group, item and lane."""
    paths = aligned_empty(draws.groups, len(state), LANES)
    paths[...] = np.asarray(state)[:, None]
    return paths


def stored_array(entries: State, name: str, *shape: int) -> Floats:
    """Return an entry of a state, or of an estimate's arrays, as an array of the given shape.

    A fit file may have been edited by hand, so a missing or misshapen entry raises ValueError.
    """
    if name not in entries:
        raise ValueError(f"{name} is missing")
    array = np.array(entries[name], dtype=float)
    if array.shape != shape:
        expected = " by ".join(map(str, shape)) + " numbers" if shape else "one number"
        raise ValueError(f"{name} must hold {expected}")
    return array
