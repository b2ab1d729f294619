"""Arrays of ticks of any assets, and the registry that numbers the assets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from volsim.core import limits
from volsim.core.errors import InputError, suggestion
from volsim.data.source import DataSource
from volsim.data.vocabulary import folded
from volsim.numerics.arrays import Flags, Integers, Vector

UNWANTED = -1
"""The number of an asset that `data.columns` leaves out."""


@dataclass(frozen=True)
class Ticks:
    """Each tick's asset number, instant and price. A bar has the time of its start, and its close."""

    assets: NDArray[np.int16]
    times: Integers
    prices: Vector
    opens: Vector | None = None
    """Each bar's open, if opens are used."""

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, chosen: slice | Flags | Integers) -> "Ticks":
        opens = None if self.opens is None else self.opens[chosen]
        return Ticks(self.assets[chosen], self.times[chosen], self.prices[chosen], opens)

    @classmethod
    def joined(cls, parts: Sequence["Ticks"]) -> "Ticks":
        """Concatenate ticks. If only some parts have opens, the others get NaN."""
        if len(parts) == 1:
            return parts[0]
        opens = None
        if any(part.opens is not None for part in parts):
            opens = np.concatenate(
                [np.full(len(part), np.nan) if part.opens is None else part.opens for part in parts]
            )
        return cls(
            np.concatenate([part.assets for part in parts]),
            np.concatenate([part.times for part in parts]),
            np.concatenate([part.prices for part in parts]),
            opens,
        )

    def by_asset(self) -> Iterator[tuple[int, "Ticks"]]:
        """Yield each asset's number with its ticks, which keep their order."""
        if self.assets.min() == self.assets.max():
            yield int(self.assets[0]), self
            return
        grouped = self[self.assets.argsort(kind="stable")]
        cuts = ((grouped.assets[1:] != grouped.assets[:-1]).nonzero()[0] + 1).tolist()
        for start, stop in zip([0, *cuts], [*cuts, len(self)], strict=True):
            yield int(grouped.assets[start]), grouped[start:stop]


class AssetRegistry:
    """Numbers the assets as they turn up, under `data.columns`, `data.rename` and `--asset`."""

    def __init__(self, source: DataSource, asset: str | None) -> None:
        self.names: list[str] = []
        self._source, self._asset = source, asset
        self._tickers: set[str] = set()
        self._wanted = {
            folded(name): position for position, name in enumerate(source.columns or ())
        }
        self._renames = {folded(old): new for old, new in source.rename.items()}
        self._names_in_files: dict[str, str] = {}
        self._numbers: dict[str, int] = {}
        self._ranks: list[float] = []

    def number(self, name: str, *, is_ticker: bool = False, column: str | None = None) -> int:
        """Return an asset's number, registering it if it is new, or `UNWANTED` if it is left out.

        `is_ticker` says that the name comes from a column of tickers. `column` is another name by
        which `data.columns` may ask for the asset.
        """
        keys = {folded(alias): alias for alias in (name, column or name)}
        self._names_in_files |= keys
        positions = [self._wanted[key] for key in keys if key in self._wanted]
        if self._wanted and not positions:
            return UNWANTED
        if self._asset and is_ticker:
            self._tickers.add(folded(name))
            if len(self._tickers) > 1:
                raise InputError(
                    f"{self._source.path}: {name} is a second ticker; leave out --asset"
                )
        name = self._asset or self._renames.get(folded(name), name.strip())
        if folded(name) not in self._numbers:
            if len(self.names) == limits.FACTORS:
                raise InputError(
                    f"{self._source.path}: there are more than the limit of {limits.FACTORS:,} "
                    "assets; choose some with data.columns"
                )
            self._numbers[folded(name)] = len(self.names)
            if positions:
                self._ranks.append(positions[0])
            else:  # equal ranks leave the tickers of a long table in alphabetical order
                self._ranks.append(math.inf if is_ticker else len(self.names))
            self.names.append(name)
        return self._numbers[folded(name)]

    def place(self, number: int) -> tuple[float, str]:
        """Return an asset's sort key: the order of `data.columns`, or of a wide table, or the alphabet."""
        return self._ranks[number], self.names[number]

    def require_all_found(self) -> None:
        """Raise InputError if `data.columns` or `data.rename` names an asset that never turned up."""
        source = self._source
        for key, names in (("columns", source.columns or ()), ("rename", source.rename)):
            for name in names:
                if folded(name) not in self._names_in_files:
                    advice = suggestion(name, self._names_in_files.values())
                    raise InputError(f"{source.path}: there is no {name} for data.{key}; {advice}")
