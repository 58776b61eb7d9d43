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


@dataclass(slots=True)
class Node:
    value: Any  # text, None, a list of nodes or a dict of nodes
    line: int
    size: int = 1  # with aliases expanded
    height: int = 0

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        return [node.plain() for node in self.value] if isinstance(self.value, list) else self.value


def parse_yaml(text: str, name: str, with_lines: bool = True, most_values: int = caps.VALUES) -> Node:
    """An empty text gives a node that holds None."""
    lines = [line.rstrip() for line in text.split("\n")]
    builder = _Builder(name, with_lines, most_values)
    try:
        return builder.document(
            yaml.parse(
                "\n".join(re.sub(r"(?<=\S)[ \t]*\t", " ", line) if "\t" in line else line for line in lines),
                Loader=_LOADER,
            )
        )
    except yaml.MarkedYAMLError as error:
        line = min(error.problem_mark.line, len(lines) - 1) if error.problem_mark else 0
        cause = f"this is not valid YAML ({error.problem}); check the indentation, colons and brackets"
        if lines[line].lstrip(" ").startswith("\t"):
            cause = "the line is indented with a tab; YAML needs spaces"
        elif "nesting" in (error.problem or ""):
            cause = _TOO_DEEP
        elif error.context_mark and error.context_mark.line < line and "flow" in (error.context or ""):
            cause += f" from line {error.context_mark.line + 1} on"
        raise builder.error(line + 1, cause) from None
    except (yaml.YAMLError, UnicodeError) as error:
        raise InputError(f"{name}: this is not valid YAML ({str(error).splitlines()[0]})") from None


class _Builder:
    def __init__(self, name: str, with_lines: bool, most_values: int) -> None:
        self._name = name
        self._with_lines = with_lines
        self._most_values = most_values
        self._anchors: dict[str, Node] = {}
        self._values = 0

    def error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._name}, line {line}: {cause}" if self._with_lines else f"{self._name}: {cause}")

    def document(self, events: Iterator[Any]) -> Node:
        root = Node(None, 1)
        for event in events:
            if isinstance(event, yaml.NodeEvent):
                node = self._node(event, events, 0)
                if root.value is not None and node.value is not None:
                    raise self.error(node.line, "a second YAML document starts here; keep one, and remove the `---`")
                root = root if node.value is None else node
        return root

    def _node(self, event: Any, events: Iterator[Any], depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self.error(line, f"the alias *{event.anchor} has no finished &{event.anchor} above it")
            node = self._anchors[event.anchor]
            self._count(node.size, depth + node.height, line)
            return Node(node.value, line, node.size, node.height)
        if event.tag and event.tag.removeprefix("tag:yaml.org,2002:") not in (
            "str",
            "int",
            "float",
            "bool",
            "map",
            "seq",
        ):
            raise self.error(line, f"the tag {shortened(event.tag)} is not supported; write a plain value")
        self._count(1, depth, line)
        if isinstance(event, yaml.ScalarEvent):
            node = Node(None if event.value in _NULLS and not event.style else event.value, line)
        else:
            children = []
            while not isinstance(child := next(events), yaml.CollectionEndEvent):
                children.append(self._node(child, events, depth + 1))
            value = children if isinstance(event, yaml.SequenceStartEvent) else self._mapping(children)
            held = list(value.values()) if isinstance(value, dict) else value  # a merge adds no depth
            size = 1 + sum(child.size + isinstance(value, dict) for child in held)
            node = Node(value, line, size, 1 + max((child.height for child in held), default=0))
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _count(self, values: int, depth: int, line: int) -> None:
        self._values += values
        if depth > caps.NESTING:
            raise self.error(line, _TOO_DEEP)
        if self._values > self._most_values:
            raise self.error(
                line, f"with its aliases expanded the file holds more than the limit of {self._most_values:,} values"
            )

    def _mapping(self, children: list[Node]) -> dict[str, Node]:
        written: dict[str, Node] = {}
        sources: list[dict[str, Node]] = []
        for key, node in zip(children[::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self.error(key.line, "a key must be a word; is a placeholder such as {{name}} left in?")
            name = SPELLINGS.get(key.value, key.value)
            if name == "<<":
                for source in node.value if isinstance(node.value, list) else [node]:
                    if not isinstance(source.value, dict):
                        raise self.error(key.line, "`<<` merges mappings; point it at one")
                    sources.append(source.value)
            elif name in written:
                raise self.error(
                    key.line, f"duplicate key {shortened(name)}, first given on line {written[name].line}; keep one"
                )
            else:
                written[name] = Node(node.value, key.line, node.size, node.height)
        return {name: node for source in (*sources[::-1], written) for name, node in source.items()}
