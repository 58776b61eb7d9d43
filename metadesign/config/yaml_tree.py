"""YAML as a tree of text that remembers its lines.

PyYAML only parses here. Its own typing would read `1e-3` as text, `010` as eight and `1:10` as seventy, and it lets a
repeated key win silently.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from metadesign.config import caps
from metadesign.config.text import shortened
from metadesign.errors import InputError

SPELLINGS = {
    "polarisation": "polarization",
    "optimiser": "optimizer",
    "centre": "center",
    "maximise": "maximize",
    "minimise": "minimize",
}
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"lists and mappings are nested deeper than the limit of {caps.NESTING}"
_NULLS = {"", "~", "null", "Null", "NULL"}
_PLAIN_TAGS = ("str", "int", "float", "bool", "map", "seq")


@dataclass(slots=True)
class Node:
    """A value in a YAML file. Its size and height bound what aliases can expand to, without expanding them."""

    value: Any  # text, None, a list of nodes or a dict of nodes
    line: int
    size: int = 1  # how many keys and values it holds, with itself, and with aliases expanded
    height: int = 0  # how deep its lists and mappings are nested

    def plain(self) -> Any:
        """The value as dicts, lists and text. Each use of an alias gets a copy of its own."""
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value


def parse_yaml(text: str, name: str, with_lines: bool = True, most_values: int = caps.VALUES) -> Node:
    """The tree of a YAML text, which messages call by `name`. An empty text gives a node that holds None."""
    lines = [_without_inner_tabs(line.rstrip()) for line in text.split("\n")]
    builder = _Builder(name, with_lines, most_values)
    try:
        return builder.document(yaml.parse("\n".join(lines), Loader=_LOADER))
    except yaml.MarkedYAMLError as error:
        row = min(error.problem_mark.line, len(lines) - 1) if error.problem_mark else 0
        raise builder.error(row + 1, _cause_of(error, row, lines[row])) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{name}: this is not valid YAML ({str(error).splitlines()[0]})") from None


def _without_inner_tabs(line: str) -> str:
    """The line with a space for each tab after its indentation. PyYAML refuses such tabs, though YAML allows them."""
    return re.sub(r"(?<=\S)[ \t]*\t", " ", line) if "\t" in line else line


def _cause_of(error: yaml.MarkedYAMLError, row: int, line: str) -> str:
    """What to tell the user about a syntax error in a line, whose `row` counts from 0."""
    if line.lstrip(" ").startswith("\t"):
        return "the line is indented with a tab; YAML needs spaces"
    if line.startswith("```"):
        return "this line is a Markdown fence and no YAML; remove it"
    if "nesting" in (error.problem or ""):
        return _TOO_DEEP
    cause = f"this is not valid YAML ({error.problem}); check the indentation, colons and brackets"
    opening = error.context_mark
    if opening and opening.line < row and "flow" in (error.context or ""):  # a bracket was left open there
        return f"{cause} from line {opening.line + 1} on"
    return cause


class _Builder:
    """Makes nodes from PyYAML's events, and counts them against the limits as it goes."""

    def __init__(self, name: str, with_lines: bool, most_values: int) -> None:
        self._name = name
        self._with_lines = with_lines
        self._most_values = most_values
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._name}, line {line}: {cause}" if self._with_lines else f"{self._name}: {cause}")

    def document(self, events: Iterator[Any]) -> Node:
        """The one document among the events that is not empty."""
        root = Node(None, 1)
        for event in events:
            if not isinstance(event, yaml.NodeEvent):
                continue
            node = self._node(event, events, 0)
            if node.value is None:
                continue
            if root.value is not None:
                raise self.error(node.line, "a second YAML document starts here; keep one, and remove the `---`")
            root = node
        return root

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> Node:
        """The node that starts with `event`. A list or a mapping takes its content from the `events` that follow."""
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self.error(line, f"the alias *{event.anchor} has no finished &{event.anchor} above it")
            node = self._anchors[event.anchor]
            self._count(node.size, depth + node.height, line)
            return Node(node.value, line, node.size, node.height)
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in _PLAIN_TAGS:
            raise self.error(line, f"the tag {shortened(event.tag)} is not supported; write a plain value")
        self._count(1, depth, line)
        if isinstance(event, yaml.ScalarEvent):
            is_null = event.value in _NULLS and not event.style  # in quotes it is text
            node = Node(None if is_null else event.value, line)
        else:
            node = self._collection(event, events, depth, line)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _collection(self, event: Any, events: Iterator[Any], depth: int, line: int) -> Node:
        """The list or the mapping that starts with `event`."""
        children = []
        while not isinstance(child := next(events), yaml.CollectionEndEvent):
            children.append(self._node(child, events, depth + 1))
        value: Any = children
        keys = 0
        if isinstance(event, yaml.MappingStartEvent):
            value = self._mapping(children)
            children = list(value.values())  # as merged, so that a merge adds no depth
            keys = len(value)
        size = 1 + keys + sum(child.size for child in children)
        height = 1 + max((child.height for child in children), default=0)
        return Node(value, line, size, height)

    def _count(self, values: int, depth: int, line: int) -> None:
        self._values += values
        if depth > caps.NESTING:
            raise self.error(line, _TOO_DEEP)
        if self._values > self._most_values:
            raise self.error(
                line, f"with its aliases expanded the file holds more than the limit of {self._most_values:,} values"
            )

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        """The mapping whose keys and values alternate in `children`. Its own keys win over those that `<<` merges."""
        written: dict[str, Node] = {}
        merged: list[dict[str, Node]] = []
        for key, node in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self.error(key.line, "a key must be a word; is a placeholder such as {{name}} left in?")
            name = SPELLINGS.get(key.value, key.value)
            if name == "<<":
                sources = node.value if isinstance(node.value, list) else [node]
                if not all(isinstance(source.value, dict) for source in sources):
                    raise self.error(key.line, "`<<` merges mappings; point it at one")
                merged += [source.value for source in sources]
            elif name in written:
                cause = f"duplicate key {shortened(name)}, first given on line {written[name].line}; keep one"
                raise self.error(key.line, cause)
            else:
                written[name] = Node(node.value, key.line, node.size, node.height)
        # Of the merged mappings, the first wins.
        return {name: node for source in (*merged[::-1], written) for name, node in source.items()}
