"""Merging the warnings that several factors give alike."""

import re
from collections.abc import Callable, Iterable

from volsim.core.errors import listing

_FIGURE = re.compile(r"[-+]?\d[\d,]*(\.\d+)?(e[-+]?\d+)?(-\d\d-\d\d)?")
_MOST_LISTED = 2  # warnings that differ in their figures are each shown, up to so many


def merged(warnings: Iterable[str], details: bool = False) -> list[str]:
    """Return each warning once, with one line for all that differ only in their subject.

    The subject is what precedes the first colon, or else the first word. Without `details`, many
    that also differ in their figures are represented by the first, and long lists are cut short.
    """
    kinds: dict[str, dict[str, list[str]]] = {}
    for warning in dict.fromkeys(warnings):
        subject, text = _split(warning)
        masked = re.sub(rf"(?<!\w){re.escape(subject)}(?!\w)", "\0", text) if subject else text
        kinds.setdefault(_FIGURE.sub("0", masked), {}).setdefault(masked, []).append(warning)
    lines = []
    for kind in kinds.values():
        everyone = [warning for alike in kind.values() for warning in alike]
        subjects = {_split(warning)[0] for warning in everyone}
        if details or min(len(kind), len(subjects)) <= _MOST_LISTED:
            lines += [_line(alike, details) for alike in kind.values()]
        else:
            others = listing(dict.fromkeys(_split(warning)[0] for warning in everyone[1:]))
            lines.append(f"{everyone[0]} (likewise, with other figures, for {others})")
    return lines


def _split(warning: str) -> tuple[str, str]:
    """Return a warning's subject, and the rest of it from the colon or the space on."""
    end = max(warning.find(": ") if ": " in warning else warning.find(" "), 0)
    return warning[:end], warning[end:]


def _line(alike: list[str], details: bool) -> str:
    """Join warnings that say the same of different subjects."""
    subjects, texts = zip(*map(_split, alike), strict=True)
    listed: Callable[[Iterable[str]], str] = ", ".join if details else listing
    if len(alike) == 1:
        return alike[0]
    if len(set(texts)) == 1 and texts[0].startswith(":"):
        return f"{listed(subjects)}{texts[0]}"
    return f"{alike[0]} (likewise for {listed(subjects[1:])})"
