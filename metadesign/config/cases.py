"""A grid of cases, and what to call each case."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from metadesign.config import caps
from metadesign.config.document import Document, Key, dotted, split_setting
from metadesign.config.fields import nearest
from metadesign.config.light import CaseSection
from metadesign.config.ranges import expand_values
from metadesign.config.yaml_tree import parse_yaml
from metadesign.errors import InputError

_SECTIONS = ("incident", "target")
_OWN_KEYS = (("bias",), ("weight",))
_USUAL_AXES = ("incident.wavelength", "incident.angle", "incident.polarization", "bias")
_LONGEST_WORDING = 29  # characters of one value in a label, which must fit a table's column


def case_list(document: Document) -> Any:
    """The raw cases. A grid is written out, with its last key changing fastest."""
    grid = document.raw(("cases",))
    if not isinstance(grid, dict):
        return grid
    axes = dict(_axis(document, name, values) for name, values in _flattened(grid))
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 1 <= count <= caps.CASES:
        raise document.error(("cases",), f"the grid has {count:,} cases; it needs from 1 to {caps.CASES:,}")
    cases = []
    for values in itertools.product(*axes.values()):
        case: dict[Any, Any] = {}
        for key, value in zip(axes, values, strict=True):
            section = case if key in _OWN_KEYS else case.setdefault(key[0], {})
            section[key[-1]] = value
        cases.append(case)
    return cases


def _flattened(grid: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The grid's values by their dotted names. `--set cases.incident.angle=…` nests what a file writes with dots."""
    for name, values in grid.items():
        if not prefix and name in _SECTIONS and isinstance(values, dict):
            yield from _flattened(values, f"{name}.")
        elif values is not None:
            yield f"{prefix}{name}", values


def _axis(document: Document, name: str, values: Any) -> tuple[Key, list[Any]]:
    """The key that one axis of the grid varies, and its values with their ranges written out."""
    key, _ = split_setting(f"{name}=")
    is_in_section = len(key) == 2 and key[0] in _SECTIONS
    if not is_in_section and key not in _OWN_KEYS:
        cause = f"cases differ only in `incident`, `target`, `bias` and `weight`; {nearest(name, _USUAL_AXES)}"
        raise document.error(("cases", name), cause)
    items = values if isinstance(values, list) else [values]
    try:
        return key, [value for item in items for value in _expanded(item)]
    except (ValueError, InputError) as error:
        raise document.error(("cases", name), str(error)) from None


def _expanded(item: Any) -> list[Any]:
    if not isinstance(item, str):
        return [item]
    return [parse_yaml(text, text, with_lines=False).plain() for text in expand_values(item)]


def case_labels(document: Document, cases: list[CaseSection], biases: list[float]) -> list[str]:
    """Each case's name, or else what sets it apart from the others. Targets count only where the light does not."""
    raw_cases = case_list(document) or [{}]
    wordings = [_wording(document, case, raw, bias) for case, raw, bias in zip(cases, raw_cases, biases, strict=True)]
    all_keys = dict.fromkeys(itertools.chain(*wordings))
    keys = [key for key in all_keys if len({wording.get(key) for wording in wordings}) > 1]
    of_light = [key for key in keys if not key.startswith("target")]
    lights = {tuple(map(wording.get, of_light)) for wording in wordings}
    if len(lights) == len(cases):
        keys = of_light or ["incident.wavelength", "incident.polarization"]
    labels = []
    for index, (case, wording) in enumerate(zip(cases, wordings, strict=True)):
        differences = ", ".join(wording[key] for key in keys if key in wording)
        labels.append(case.name or differences or f"case {index}")
    return labels


def _wording(document: Document, case: CaseSection, raw: dict[str, Any], bias: float) -> dict[str, str]:
    """The words for each of a case's values, by its dotted key. A polarisation that was typed as s or p stays so."""
    content = case.model_dump(mode="json", exclude={"name", "weight", "bias"}, exclude_none=True)
    wording = {
        dotted((section, key)): _worded(key, value) for section in content for key, value in content[section].items()
    }
    own_light = raw.get("incident") or {}
    typed = str(own_light.get("polarization") or document.raw(("incident", "polarization"))).lower()
    wording["incident.polarization"] = typed if typed in ("s", "p") else case.incident.polarization_name
    wording["bias"] = f"bias {bias:g} nm"
    return wording


def _worded(key: str, value: Any) -> str:
    """One value as a label shows it."""
    if key == "wavelength":
        return f"{value:g} nm"
    if key == "azimuth":
        return f"azimuth {value:g}°"
    if key == "angle":
        return f"{value:g}°"
    text = str(value).replace(".0,", ",").replace(".0]", "]").removesuffix(".0")
    if len(text) > _LONGEST_WORDING:
        text = text[: _LONGEST_WORDING - 1] + "…"
    return text if key in ("kind", "side") else f"{key} {text}"
