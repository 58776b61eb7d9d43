"""A config's raw content with `--set` applied, and where each value came from."""

import copy
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from metadesign.config import caps
from metadesign.config.text import decode, plain_spaces, read_bytes
from metadesign.config.yaml_tree import SPELLINGS, Node, parse_yaml
from metadesign.errors import InputError

Key = tuple[str | int, ...]  # the way to a value, such as ("meta_atoms", 0, "count")
RESOLVED = "# Resolved by metadesign: lengths are nm and angles degrees.\n"  # the first line of a run's config
_ANCHOR_PREFIXES = ("x-", "_")  # a top-level key that starts so only holds YAML anchors
_PATH_KEYS = ("file", "path", "design")


def is_resolved(path: Path) -> bool:
    """Whether a run wrote this config, rather than a user."""
    with suppress(OSError, ValueError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(len(RESOLVED)) == RESOLVED.encode()
    return False


def dotted(key: Key) -> str:
    """The key as `--set` and messages write it, such as `meta_atoms.0.count`."""
    return ".".join(map(str, key))


def split_setting(setting: str, option: str = "--set") -> tuple[Key, str]:
    """The key and the text of the value in `KEY=VALUE`. A list's index may be written `.0` or `[0]`."""
    name, equals, value = plain_spaces(setting).partition("=")
    parts = re.sub(r"\[(\d+)\]", r".\1", name.strip()).split(".")
    if not equals or not all(parts):
        raise InputError(f"{option} {setting}: write KEY=VALUE, as in {option} meta_atoms.0.count=64")
    key = tuple(int(part) if re.fullmatch(r"[0-9]{1,9}", part) else SPELLINGS.get(part, part) for part in parts)
    return key, value.strip()


def _plain(value: Any) -> Any:
    """A Python value in the types that YAML gives: arrays and tuples become lists, and paths text."""
    if isinstance(value, Mapping):
        return {SPELLINGS.get(key, key): _plain(item) for key, item in value.items()}
    if isinstance(value, Path):
        return str(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


def _value_of(key: Key, text: str, setting: str) -> Any:
    """The value that a setting gives. A path is taken as it is typed, since it may hold commas and colons."""
    if key[-1] in _PATH_KEYS and not text.startswith(("'", '"')) and text != "null":
        return text
    return parse_yaml(text, f"--set {setting}", with_lines=False).plain()


@dataclass
class Document:
    """A config before any value is checked. It makes the messages that name a file's line or an option."""

    data: dict[str, Any]
    name: str
    folder: Path  # the paths in the file are relative to it
    root: Node | None = None  # the file's tree, which knows the lines
    settings: list[tuple[Key, str]] = field(default_factory=list)  # each key that an option set, with its KEY=VALUE
    varied: dict[Key, str] = field(default_factory=dict)  # those of them that `--vary` or `--tie` gave, with which
    resolved: bool = False  # whether this program wrote it, so that its bare numbers are surely nm

    @classmethod
    def read(cls, path: Path) -> "Document":
        """From a YAML file. One that a run wrote may be larger, since it spells out every default."""
        resolved = is_resolved(path)
        content = read_bytes(path, caps.DATA_BYTES if resolved else caps.FILE_BYTES)
        most_values = caps.STORED_VALUES if resolved else caps.VALUES
        root = parse_yaml(decode(content, str(path)), str(path), most_values=most_values)
        if root.value is None:
            raise InputError(f"{path}, line 1: the file is empty; `metadesign init` writes a config to start from")
        if not isinstance(root.value, dict):
            raise InputError(
                f"{path}, line {root.line}: a config is a mapping with keys such as `incident:` and `meta_atoms:`"
            )
        data = {key: node.plain() for key, node in root.value.items() if not key.startswith(_ANCHOR_PREFIXES)}
        return cls(data, str(path), path.parent, root, resolved=resolved)

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> "Document":
        """From a Python mapping, whose paths are relative to the working directory."""
        return cls(_plain(content), "config", Path())

    def with_settings(
        self, settings: Iterable[str], varied: Sequence[str] = (), tied: Sequence[str] = ()
    ) -> "Document":
        """A copy with the `KEY=VALUE` texts of `--set` applied, and then those of `--vary` and `--tie`."""
        options = dict.fromkeys(varied, "--vary") | dict.fromkeys(tied, "--tie")
        varied_keys = self.varied | {split_setting(setting)[0]: option for setting, option in options.items()}
        changed = replace(self, data=copy.deepcopy(self.data), settings=list(self.settings), varied=varied_keys)
        for setting in (*settings, *options):
            key, text = split_setting(setting)
            changed._put(key, _value_of(key, text, setting), setting)
            changed.settings.append((key, setting))
        return changed

    def _put(self, key: Key, value: Any, setting: str) -> None:
        """Writes a value at a key, and makes the mappings on the way to it that are not there yet."""
        holder: Any = self.data
        part: Any
        for depth, part in enumerate(key):
            above = dotted(key[:depth])
            if isinstance(holder, list):
                if not isinstance(part, int) or part >= len(holder):
                    raise InputError(
                        f"--set {setting}: {above} is a list; follow it with a number from 0 to {len(holder) - 1}"
                    )
            elif not isinstance(holder, dict) or isinstance(part, int):
                raise InputError(f"--set {setting}: {above or 'the config'} has no part {part!r}; set it as a whole")
            if depth == len(key) - 1:
                holder[part] = value
                return
            if isinstance(holder, dict) and holder.get(part) is None:
                holder[part] = {}
            holder = holder[part]

    def raw(self, key: Key) -> Any:
        """The value at a key as it was written, or None if there is none."""
        value: Any = self.data
        try:
            for part in key:
                value = value[part]
        except (KeyError, IndexError, TypeError):
            return None
        return value

    def _setting_of(self, key: Key) -> str | None:
        """The last option that set this key, or a section that holds it."""
        return next((text for given, text in reversed(self.settings) if key[: len(given)] == given), None)

    def is_settled(self, key: Key) -> bool:
        """Whether this program wrote the value at a key, so that what it means was settled when it was first read."""
        return self.resolved and self._setting_of(key) is None

    def path(self, key: Key, text: str) -> Path:
        """The path at a key: relative to the file that names it, or to the working directory if an option does."""
        path = Path(text).expanduser() if text.startswith("~/") else Path(text)
        return path if self._setting_of(key) else self.folder / path

    def error(self, key: Key, cause: str) -> InputError:
        """The error to raise for the value at a key. It says where that value was written."""
        if not key:
            return InputError(f"{self._place(key)}: {cause}")
        return InputError(f"{self._place(key)}: {dotted(key)}: {cause}")

    def _place(self, key: Key) -> str:
        """The option that gave a key its value, or else the line of the nearest section that the file has."""
        if setting := self._setting_of(key):
            return f"{self.varied.get(key, '--set')} {setting}"
        if self.root is None:
            return self.name
        settings_inside = [text for given, text in self.settings if key and given[: len(key)] == key]
        node = self.root
        for part in key:
            children = dict(enumerate(node.value)) if isinstance(node.value, list) else node.value
            if not isinstance(children, dict) or part not in children:
                if settings_inside:
                    return f"--set {settings_inside[-1]}"
                break
            node = children[part]
        place = f"{self.name}, line {node.line}"
        return f"{place} with --set {settings_inside[-1]}" if settings_inside else place
