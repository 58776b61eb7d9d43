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

Key = tuple[str | int, ...]
RESOLVED = "# Resolved by metadesign: lengths are nm and angles degrees.\n"


def is_resolved(path: Path) -> bool:
    """Whether a run wrote this config, rather than a user."""
    with suppress(OSError, ValueError):
        if path.is_file():  # a pipe can be read only once
            with path.open("rb") as file:
                return file.read(len(RESOLVED)) == RESOLVED.encode()
    return False


def dotted(key: Key) -> str:
    return ".".join(map(str, key))


def split_setting(setting: str, option: str = "--set") -> tuple[Key, str]:
    name, equals, value = plain_spaces(setting).partition("=")
    parts = re.sub(r"\[(\d+)\]", r".\1", name.strip()).split(".")
    if not equals or not all(parts):
        raise InputError(f"{option} {setting}: write KEY=VALUE, as in {option} meta_atoms.0.count=64")
    return tuple(int(p) if re.fullmatch(r"[0-9]{1,9}", p) else SPELLINGS.get(p, p) for p in parts), value.strip()


@dataclass
class Document:
    data: dict[str, Any]
    name: str
    folder: Path
    root: Node | None = None
    settings: list[tuple[Key, str]] = field(default_factory=list)
    varied: frozenset[Key] = frozenset()  # those of the settings' keys that `--vary` gave
    resolved: bool = False  # whether this program wrote it, so that its bare numbers are surely nm

    @classmethod
    def read(cls, path: Path) -> "Document":
        size, values = (caps.DATA_BYTES, caps.STORED_VALUES) if is_resolved(path) else (caps.FILE_BYTES, caps.VALUES)
        root = parse_yaml(decode(read_bytes(path, size), str(path)), str(path), most_values=values)
        if root.value is None:
            raise InputError(f"{path}, line 1: the file is empty; `metadesign init` writes a config to start from")
        if not isinstance(root.value, dict):
            raise InputError(
                f"{path}, line {root.line}: a config is a mapping with keys such as `incident:` and `meta_atoms:`"
            )
        # Keys that start so only hold anchors.
        data = {key: node.plain() for key, node in root.value.items() if not key.startswith(("x-", "_"))}
        return cls(data, str(path), path.parent, root, resolved=is_resolved(path))

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> "Document":
        def plain(value: Any) -> Any:
            if isinstance(value, Mapping):
                return {SPELLINGS.get(key, key): plain(item) for key, item in value.items()}
            value = value.tolist() if hasattr(value, "tolist") else str(value) if isinstance(value, Path) else value
            return [plain(item) for item in value] if isinstance(value, list | tuple) else value

        return cls(plain(content), "config", Path())

    def with_settings(self, settings: Iterable[str], varied: Sequence[str] = ()) -> "Document":
        keys = self.varied | {split_setting(setting)[0] for setting in varied}
        changed = replace(self, data=copy.deepcopy(self.data), settings=list(self.settings), varied=keys)
        for setting in (*settings, *varied):
            key, text = split_setting(setting)
            is_path = key[-1] in ("file", "path", "design") and not text.startswith(("'", '"')) and text != "null"
            changed._put(
                key, text if is_path else parse_yaml(text, f"--set {setting}", with_lines=False).plain(), setting
            )
            changed.settings.append((key, setting))
        return changed

    def _put(self, key: Key, value: Any, setting: str) -> None:
        holder: Any = self.data
        part: Any
        for depth, part in enumerate(key):
            above = dotted(key[:depth])
            if isinstance(holder, list) and not (isinstance(part, int) and part < len(holder)):
                raise InputError(
                    f"--set {setting}: {above} is a list; follow it with a number from 0 to {len(holder) - 1}"
                )
            if not isinstance(holder, list | dict) or isinstance(holder, dict) and isinstance(part, int):
                raise InputError(f"--set {setting}: {above or 'the config'} has no part {part!r}; set it as a whole")
            if depth == len(key) - 1:
                holder[part] = value
            else:
                if isinstance(holder, dict) and holder.get(part) is None:
                    holder[part] = {}
                holder = holder[part]

    def raw(self, key: Key) -> Any:
        value: Any = self.data
        try:
            for part in key:
                value = value[part]
        except (KeyError, IndexError, TypeError):
            return None
        return value

    def _setting_of(self, key: Key) -> str | None:
        return next((text for given, text in reversed(self.settings) if key[: len(given)] == given), None)

    def path(self, key: Key, text: str) -> Path:
        """Relative to the file that names it, or to the working directory if an option does."""
        path = Path(text).expanduser() if text.startswith("~/") else Path(text)
        return path if self._setting_of(key) else self.folder / path

    def error(self, key: Key, cause: str) -> InputError:
        return InputError(f"{self._place(key)}: {dotted(key)}: {cause}" if key else f"{self._place(key)}: {cause}")

    def _place(self, key: Key) -> str:
        if setting := self._setting_of(key):
            return f"{'--vary' if key in self.varied else '--set'} {setting}"
        below = [text for given, text in self.settings if key and given[: len(key)] == key]
        if (node := self.root) is None:
            return self.name
        for part in key:
            children = dict(enumerate(node.value)) if isinstance(node.value, list) else node.value
            if not isinstance(children, dict) or part not in children:
                if below:
                    return f"--set {below[-1]}"
                break
            node = children[part]
        return f"{self.name}, line {node.line}" + (f" with --set {below[-1]}" if below else "")
