"""A grid of cases, and what to call each case."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from metadesign.config import caps
from metadesign.config.document import Document, dotted, split_setting
from metadesign.config.fields import nearest
from metadesign.config.light import CaseSection
from metadesign.config.ranges import expand_values
from metadesign.config.yaml_tree import parse_yaml
from metadesign.errors import InputError

_SECTIONS = ("incident", "target")


def _axes(grid: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """`--set cases.incident.angle=…` nests what a file writes with dots."""
    for name, values in grid.items():
        if not prefix and name in _SECTIONS and isinstance(values, dict):
            yield from _axes(values, f"{name}.")
        elif values is not None:
            yield f"{prefix}{name}", values


def case_list(document: Document) -> Any:
    """The raw cases. A grid is written out, with its last key changing fastest."""
    grid = document.raw(("cases",))
    if not isinstance(grid, dict):
        return grid
    axes = {}
    for name, values in _axes(grid):
        key = split_setting(f"{name}=")[0]
        if not (len(key) == 2 and key[0] in _SECTIONS or key in (("bias",), ("weight",))):
            cure = nearest(name, ["incident.wavelength", "incident.angle", "incident.polarization", "bias"])
            raise document.error(
                ("cases", name), f"cases differ only in `incident`, `target`, `bias` and `weight`; {cure}"
            )
        try:
            axes[key] = [
                value for item in (values if isinstance(values, list) else [values]) for value in _expanded(item)
            ]
        except (ValueError, InputError) as error:
            raise document.error(("cases", name), str(error)) from None
    count = math.prod(map(len, axes.values())) if axes else 0
    if not 1 <= count <= caps.CASES:
        raise document.error(("cases",), f"the grid has {count:,} cases; it needs from 1 to {caps.CASES:,}")
    cases = []
    for values in itertools.product(*axes.values()):
        case: dict[Any, Any] = {}
        for key, value in zip(axes, values, strict=True):
            (case.setdefault(key[0], {}) if key[1:] else case)[key[-1]] = value
        cases.append(case)
    return cases


def _expanded(item: Any) -> list[Any]:
    if not isinstance(item, str):
        return [item]
    return [parse_yaml(text, text, with_lines=False).plain() for text in expand_values(item)]


def case_labels(document: Document, cases: list[CaseSection], biases: list[float]) -> list[str]:
    """A case's name, or else what sets it apart from the others. A polarisation is spelt as it was typed."""
    raws = case_list(document) or [{}]
    words = []
    for case, raw, bias in zip(cases, raws, biases, strict=True):
        content = case.model_dump(mode="json", exclude={"name", "weight", "bias"}, exclude_none=True)
        wording = {
            dotted((section, key)): _worded(key, value)
            for section in content
            for key, value in content[section].items()
        }
        typed = (raw.get("incident") or {}).get("polarization") or document.raw(("incident", "polarization"))
        is_plain = str(typed).lower() in ("s", "p")
        wording["incident.polarization"] = str(typed).lower() if is_plain else case.incident.polarization_name
        words.append(wording | {"bias": f"bias {bias:g} nm"})
    keys = [key for key in dict.fromkeys(itertools.chain(*words)) if len({wording.get(key) for wording in words}) > 1]
    of_light = [key for key in keys if not key.startswith("target")]
    if len({tuple(wording.get(key) for key in of_light) for wording in words}) == len(words):
        keys = of_light or ["incident.wavelength", "incident.polarization"]
    return [
        case.name or ", ".join(wording[key] for key in keys if key in wording) or f"case {index}"
        for index, (case, wording) in enumerate(zip(cases, words, strict=True))
    ]


def _worded(key: str, value: Any) -> str:
    if key == "wavelength":
        return f"{value:g} nm"
    if key == "azimuth":
        return f"azimuth {value:g}°"
    if key == "angle":
        return f"{value:g}°"
    text = str(value).replace(".0,", ",").replace(".0]", "]").removesuffix(".0")
    text = text if len(text) < 30 else text[:28] + "…"
    return text if key in ("kind", "side") else f"{key} {text}"
