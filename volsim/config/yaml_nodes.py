"""Parsing YAML into nodes, within the limits on a config's size."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from volsim.core import limits
from volsim.core.errors import InputError

# ruamel.yaml knows all of YAML 1.2, but takes a second for a text of this length. A longer one goes
# to libyaml, which is twenty times as fast and lacks only rare forms, such as a dot in an anchor.
_LONGEST_FOR_RUAMEL = 2**15
_NULLS = ("", "~", "null")
_SURROGATE = re.compile("[\ud800-\udfff]")
# Causes of a syntax error that the parser's own words would not reveal.
_CAUSES = {
    re.compile("\xa0"): "has a no-break space; type a plain one in its place",
    re.compile(r"^\s*/[/*]"): "is not a YAML comment; start a comment with #",
    re.compile("^```"): "is a Markdown fence; remove it and the closing one",
}


@dataclass(slots=True)
class Node:
    """A scalar, a sequence or a mapping. An alias is the very node that it refers to."""

    line: int
    text: str | None = None
    """A scalar's text."""
    is_null: bool = False
    children: "list[Node] | None" = None
    """A sequence's items, or a mapping's keys and values in turn."""
    is_mapping: bool = False


def compose(name: str, text: str) -> Node:
    """Parse one YAML document. Parsing stops as soon as it is past a limit."""
    documents: list[Node] = []
    open_collections, anchors, count = [documents], dict[str, Node](), 0
    for event in _events(name, text):
        kind, line = type(event).__name__, event.start_mark.line + 1
        if kind in ("SequenceEndEvent", "MappingEndEvent"):
            open_collections.pop()
        elif kind == "DocumentStartEvent" and documents:
            raise InputError(f"{name}, line {line}: a second document starts here; remove the ---")
        elif kind == "AliasEvent":
            if event.anchor not in anchors:
                raise InputError(
                    f"{name}, line {line}: not valid YAML (no anchor &{event.anchor} comes before "
                    "its alias); quote text that starts with *"
                )
            open_collections[-1].append(anchors[event.anchor])
            count += 1
        elif node := _node_of(kind, event, line):
            open_collections[-1].append(node)
            count += 1
            if event.anchor:
                anchors[event.anchor] = node
            if node.children is not None:
                open_collections.append(node.children)
        if len(open_collections) > limits.CONFIG_DEPTH + 2:  # the documents, and the root
            raise too_deep(name)
        if count > 2 * limits.CONFIG_VALUES:  # each value may have a key
            raise too_many(name)
    return documents[0] if documents else Node(1, "", is_null=True)


def too_deep(name: str) -> InputError:
    return InputError(f"{name}: it nests deeper than the limit of {limits.CONFIG_DEPTH} levels")


def too_many(name: str) -> InputError:
    limit = f"the limit of {limits.CONFIG_VALUES:,} values"
    return InputError(f"{name}: with its aliases expanded, it holds more than {limit}")


def _node_of(kind: str, event: Any, line: int) -> Node | None:
    """Return the node that an event starts, if it starts one."""
    if kind == "ScalarEvent":
        return Node(
            line, _with_pairs_joined(event.value), event.value in _NULLS and not event.style
        )
    if kind in ("SequenceStartEvent", "MappingStartEvent"):
        return Node(line, children=[], is_mapping=kind == "MappingStartEvent")
    return None


def _with_pairs_joined(text: str) -> str:
    """Join the two escapes with which JSON writes a character beyond U+FFFF."""
    if not _SURROGATE.search(text):
        return text
    try:
        return text.encode("utf-16", "surrogatepass").decode("utf-16")
    except UnicodeError:  # no pair, but a byte of a file name that is not UTF-8
        return text


def _events(name: str, text: str) -> Iterator[Any]:
    """Yield the parser's events, and turn a syntax error into one that names its line."""
    if len(text) <= _LONGEST_FOR_RUAMEL:
        from ruamel.yaml import YAML
        from ruamel.yaml.error import YAMLError

        events, syntax_error = YAML(typ="safe", pure=True).parse(text), YAMLError
    else:
        import yaml

        loader = yaml.CBaseLoader if yaml.__with_libyaml__ else yaml.BaseLoader
        events, syntax_error = yaml.parse(text, loader), yaml.YAMLError
    try:
        yield from events
    except syntax_error as error:
        raise _not_yaml(name, text, error) from None
    except AssertionError:  # this is how ruamel.yaml refuses a version
        raise InputError(
            f"{name}: its %YAML line names a version other than 1.1 or 1.2; remove that line"
        ) from None
    except (ValueError, OverflowError):
        raise InputError(
            f"{name}: not valid YAML (an escape stands for no character); put text with "
            "backslashes in single quotes"
        ) from None


def _not_yaml(name: str, text: str, error: Any) -> InputError:
    """Return the user's error for a syntax error of either parser."""
    if not hasattr(error, "problem_mark"):
        return InputError(f"{name}: not valid YAML ({str(error).splitlines()[0]})")
    if "nesting depth" in str(error.problem):  # libyaml looks ahead, and has a limit of its own
        return too_deep(name)
    mark = error.problem_mark or error.context_mark
    if mark:  # the parser may notice a mistake only two lines further on
        first = max(mark.line - 2, 0)
        for number, line in enumerate(text.split("\n")[first : mark.line + 1], start=first + 1):
            for pattern, cause in _CAUSES.items():
                if pattern.search(line.partition("#")[0]):
                    return InputError(f"{name}, line {number}: not valid YAML, since it {cause}")
    place = f"{name}, line {mark.line + 1}" if mark else name
    advice = "indent with spaces, close every bracket, and quote text that starts with a symbol"
    return InputError(f"{place}: not valid YAML ({error.problem}); {advice}")
