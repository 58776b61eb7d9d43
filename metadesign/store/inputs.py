"""A run's own copy of its config and data files, and the comparison that guards a resume."""

import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from metadesign.config.document import RESOLVED, Key, dotted
from metadesign.config.setup import Setup
from metadesign.runtime.files import write_atomically, writing

CONFIG = "config.yaml"
_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)  # the first is faster, where PyYAML was built with libyaml
_LONGEST_NAME = 80  # letters of a data file's name that its copy keeps, from the end, where its suffix is


def _stored_names(setup: Setup) -> dict[Key, str]:
    """For each key of the config that names a data file, the path of the run's own copy."""
    names = {file: _stored_name(*file) for file in set(setup.files.values())}
    return {key: names[file] for key, file in setup.files.items()}


def _stored_name(name: str, content: bytes) -> str:
    """It starts with a digest of the content, so that a changed file shows as a changed config."""
    prefix = hashlib.sha256(content).hexdigest()[:8] + "-"
    original = name.removeprefix(prefix)  # the file may itself be a run's copy
    safe = re.sub(r"[^A-Za-z0-9.-]", "_", original)
    return f"inputs/{prefix}{safe[-_LONGEST_NAME:]}"


def stored_content(setup: Setup) -> dict[str, Any]:
    """The resolved config as a run stores it: in the manual's order, and naming the run's copies of its files."""
    content = setup.config.resolved()
    for key, name in _stored_names(setup).items():
        holder: Any = content
        for part in key[:-1]:
            holder = holder[part]
        holder[key[-1]] = name
    return {key: content[key] for key in type(setup.config).model_fields if key in content}


def write_inputs(setup: Setup, folder: Path) -> None:
    """Writes config.yaml and the copies of its data files, with which the folder needs nothing outside itself."""
    copies = {name: setup.files[key][1] for key, name in _stored_names(setup).items()}
    for name, content in copies.items():
        with writing(folder / "inputs"):
            (folder / "inputs").mkdir(exist_ok=True)
        write_atomically(folder / name, content)
    text = yaml.dump(stored_content(setup), Dumper=_DUMPER, sort_keys=False, default_flow_style=None, width=120)
    write_atomically(folder / CONFIG, RESOLVED + text)


def changed_keys(before: Setup, after: Setup) -> list[str]:
    """The dotted keys in which two configs differ."""
    return [dotted(key) for key in _differences(stored_content(before), stored_content(after), ())]


def _differences(before: Any, after: Any, key: Key) -> Iterator[Key]:
    """The keys below `key` that differ. A list of plain values counts as one value."""
    if isinstance(before, dict) and isinstance(after, dict):
        for name in before | after:
            yield from _differences(before.get(name), after.get(name), (*key, name))
    elif _is_list_of_sections(before) and isinstance(after, list) and len(before) == len(after):
        for index, pair in enumerate(zip(before, after, strict=True)):
            yield from _differences(*pair, (*key, index))
    elif before != after:
        yield key


def _is_list_of_sections(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)
