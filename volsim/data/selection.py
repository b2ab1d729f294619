"""Choosing a source's factors among the series that its files offer."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

from volsim.core.errors import InputError, suggestion
from volsim.data.candidates import CandidateSeries
from volsim.data.measures import Columns, is_own_table, measure_columns, pair_name
from volsim.data.source import DataSource
from volsim.data.vocabulary import PRICE_FIELDS, folded, is_generic, word


@dataclass(frozen=True)
class Choice:
    name: str
    offers: list[CandidateSeries]
    measures: Columns


def choose(source: DataSource, offers: Sequence[CandidateSeries], label: str) -> list[Choice]:
    """`label` names the source in errors."""
    shelf = _Shelf(offers, label)
    if source.columns:
        named = [(name.strip(), offer) for name in source.columns for offer in shelf.called(name)]
    else:
        taken = _measure_offers(source, offers, shelf)
        named = [(o.name, o) for o in offers if o.by_default and o not in taken]
        if doubt := next((offer.doubt for _, offer in named if offer.doubt), None):
            raise doubt
    if not named:
        raise InputError(
            f"{label}: there is no series of numbers; check data.start, data.end and data.separator"
        )

    several_files = len({id(offer.table) for offer in offers}) > 1
    if several_files:  # Close in a file for each ticker means each ticker's close
        named = [(_by_file(name, offer, source), offer) for name, offer in named]
    _require_known(source.rename, [name for name, _ in named], "data.rename", label)
    renames = {folded(old): new for old, new in source.rename.items()}
    groups: dict[str, list[CandidateSeries]] = {}
    for name, offer in named:
        group = groups.setdefault(renames.get(folded(name), name), [])
        if any(other.table is offer.table for other in group):
            raise offer.table.findings.error(f"{name} appears twice; remove or rename one")
        group.append(offer)
    for key in ("realized", "jumps", "bipower"):
        _require_known(getattr(source, key), list(groups), f"data.{key}", label)
    choices, so_far = [], {}
    for name, group in groups.items():
        so_far[name] = group
        choices.append(
            Choice(name, group, measure_columns(source, name, so_far, shelf.find, shelf.called))
        )
    return choices


def _measure_offers(
    source: DataSource, offers: Sequence[CandidateSeries], shelf: "_Shelf"
) -> set[CandidateSeries]:
    """The columns that describe other series, and so are none themselves."""
    named = (*source.realized.values(), *source.jumps.values(), *source.bipower.values())
    taken = {offer for column in named for offer in shelf.called(column)}
    owners = {offer.name for offer in offers if is_own_table(offer.name, shelf.find)}
    prefixes = tuple(f"{name}_" for name in owners)
    taken |= {o for o in offers if o.name.startswith(prefixes) and o.name not in owners}
    if source.covariances:
        renames = {folded(old): new for old, new in source.rename.items()}
        names = [renames.get(folded(offer.name), offer.name) for offer in offers]
        factors = [name for name in names if shelf.find(pair_name(source.covariances, name, name))]
        for a, b in itertools.product(factors or names, repeat=2):
            taken.update(shelf.find(pair_name(source.covariances, a, b)))
    return taken


class _Shelf:
    def __init__(self, offers: Sequence[CandidateSeries], label: str) -> None:
        self._offers, self._label = offers, label
        self._by_folded: dict[str, list[CandidateSeries]] = {}
        for offer in offers:
            self._by_folded.setdefault(folded(offer.name), []).append(offer)

    def find(self, name: str) -> list[CandidateSeries]:
        return self.called(name) if folded(name) in self._by_folded else []

    def called(self, name: str) -> list[CandidateSeries]:
        """The exact spelling if there is one, else any case and spacing."""
        alike = self._by_folded.get(folded(name))
        if not alike:
            advice = suggestion(name, (offer.name for offer in self._offers))
            raise InputError(f"{self._label}: there is no column {name}; {advice}")
        exact = {id(offer.table) for offer in alike if offer.name == name}
        found = [offer for offer in alike if offer.name == name or id(offer.table) not in exact]
        return list(
            {(id(offer.table), offer.column, id(offer.rows)): offer for offer in found}.values()
        )


def _by_file(name: str, offer: CandidateSeries, source: DataSource) -> str:
    stem = offer.table.findings.stem
    if (offer.by_default and not source.columns) or not (
        is_generic(name) or word(name) in PRICE_FIELDS
    ):
        return name
    return stem if len(source.columns or ()) == 1 else f"{stem} {name}"


def _require_known(keys: dict[str, str], names: list[str], setting: str, label: str) -> None:
    known = set(map(folded, names))
    for key in keys:
        if folded(key) not in known:
            raise InputError(
                f"{label}: {setting} names {key}, which is not read; {suggestion(key, names)}"
            )
