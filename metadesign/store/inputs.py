"""A run's own copy of its config and data files, and the comparison that guards a resume."""

import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from metadesign.config.document import RESOLVED, Key, dotted
from metadesign.config.setup import Setup
from metadesign.runtime.files import write_atomically, writing

CONFIG = "config.yaml"
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def _stored_names(setup: Setup) -> dict[Key, str]:
    """They hold a digest of the content, so that a changed file shows as a changed config."""
    names = {
        (name, content): f"inputs/{hashlib.sha256(content).hexdigest()[:8]}-{_original_name(name, content)}"
        for name, content in set(setup.files.values())
    }
    return {key: names[file] for key, file in setup.files.items()}


def _original_name(name: str, content: bytes) -> str:
    name = name.removeprefix(hashlib.sha256(content).hexdigest()[:8] + "-")
    return "".join(letter if letter.isascii() and letter.isalnum() or letter in "-." else "_" for letter in name)[-80:]


def stored_content(setup: Setup) -> dict[str, Any]:
    content = setup.config.resolved()
    for key, name in _stored_names(setup).items():
        holder: Any = content
        for part in key[:-1]:
            holder = holder[part]
        holder[key[-1]] = name
    return {key: content[key] for key in type(setup.config).model_fields if key in content}


def write_inputs(setup: Setup, folder: Path) -> None:
    for name, key in {name: key for key, name in _stored_names(setup).items()}.items():
        with writing(folder / "inputs"):
            (folder / "inputs").mkdir(exist_ok=True)
        write_atomically(folder / name, setup.files[key][1])
    text = yaml.dump(stored_content(setup), Dumper=_DUMPER, sort_keys=False, default_flow_style=None, width=120)
    write_atomically(folder / CONFIG, RESOLVED + text)


def changed_keys(before: Setup, after: Setup) -> list[str]:
    return [dotted(key) for key in _differences(stored_content(before), stored_content(after), ())]


def _differences(before: Any, after: Any, key: Key) -> Iterator[Key]:
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _differences(before.get(name), after.get(name), (*key, name))
    elif (
        isinstance(before, list)
        and isinstance(after, list)
        and len(before) == len(after)
        and before
        and isinstance(before[0], dict)
    ):
        for index, pair in enumerate(zip(before, after, strict=True)):
            yield from _differences(*pair, (*key, index))
    elif before != after:
        yield key
