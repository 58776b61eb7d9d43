"""From a document to its config, with each mistake blamed on its key."""

from itertools import pairwise
from typing import Any

from pydantic import ValidationError

from metadesign.config import caps, units
from metadesign.config import fields as f
from metadesign.config.cases import case_list
from metadesign.config.document import Document, Key, dotted
from metadesign.config.light import inherit
from metadesign.config.makeups import MANY, ONE
from metadesign.config.model import ConfigModel
from metadesign.config.shapes import STANDING
from metadesign.config.solid.model import SolidConfig
from metadesign.errors import InputError

_MOST_ERRORS = 8  # that are reported at once
_SECTIONS_WITH_KINDS = ("incident", "target", "shape")
_SHARED_TARGET_KEYS = {"kind", "amplitude", "weights", "side"}  # alone, these make no target


def parse_config(document: Document) -> ConfigModel:
    """The config with each value checked by itself. Raises InputError, with a line for each of the first mistakes."""
    model = _model_of(document)
    context = {"wavelength": _unit_lambda(document)}
    data = _with_whole_cases(document, model)
    try:
        return _with_ridges_seated(model.model_validate(data, context=context))
    except ValidationError as error:
        mistakes = error.errors(include_url=False, include_input=False)[:_MOST_ERRORS]
        messages = dict.fromkeys(str(_explain(document, mistake)) for mistake in mistakes)
        raise InputError("\n".join(messages)) from None


def _model_of(document: Document) -> type[ConfigModel]:
    given = str(document.raw(("dimensions",))).strip()
    if given not in ("None", "2", "3"):
        raise document.error(("dimensions",), "a config has 2 or 3")
    return SolidConfig if given == "3" else ConfigModel


def _unit_lambda(document: Document) -> float:
    """The top level's wavelength in nm, which must be known before any other length is read."""
    key = "incident", "wavelength"
    if document.raw(key) is None:
        return 1.0  # any will do, since the model reports that it is missing
    try:
        return units.parse_wavelength(document.raw(key), None)
    except ValueError as error:
        raise document.error(key, str(error)) from None


def _with_whole_cases(document: Document, model: type[ConfigModel]) -> dict[str, Any]:
    """The raw content, with a grid of cases written out and each case completed from the top level."""
    cases = case_list(document)
    data = document.data | {"cases": cases}
    if not isinstance(cases, list) or len(cases) > caps.CASES:  # the model reports these
        return data
    data["cases"] = [inherit(case, data, model.KINDS) for case in cases]
    target = data.get("target")
    holds_only_shared_keys = isinstance(target, dict) and target.keys() <= _SHARED_TARGET_KEYS
    if holds_only_shared_keys and all(isinstance(case, dict) and "target" in case for case in data["cases"]):
        data["target"] = None
    return data


def _with_ridges_seated(config: ConfigModel) -> ConfigModel:
    """The config with each ridge that has no `x` standing on the outermost face."""
    groups = list(config.meta_atoms)
    for index, group in enumerate(groups):
        if config.substrate and group.shape.kind in STANDING and "x" not in group.model_fields_set:
            groups[index] = group.model_copy(update={"x": config.faces[-1]})
    return config.model_copy(update={"meta_atoms": groups})


def _explain(document: Document, mistake: Any) -> InputError:
    """One of pydantic's errors, in the config's own words and blamed on the key that the user wrote."""
    # After a section that comes in kinds, pydantic names the kind that it chose.
    steps = pairwise(("", *mistake["loc"]))
    key: Key = tuple(part for before, part in steps if before not in _SECTIONS_WITH_KINDS and part not in (ONE, MANY))
    error = mistake.get("ctx", {}).get("error")
    if isinstance(error, f.PartError):
        key = (*key, error.part)
    if key[:1] == ("cases",):
        key = _as_written(document, key)
    if mistake["type"] == "missing":
        return document.error(key[:-1], f"`{key[-1]}` is missing; add it")
    return document.error(key, str(error) if error else mistake["msg"].replace("Input should", "this should"))


def _as_written(document: Document, key: Key) -> Key:
    """Where the value at a key within a case was written: in that case, in the grid of cases, or at the top level."""
    within_case = key[2:]
    grid = document.raw(("cases",))
    if isinstance(grid, dict) and within_case:
        axis = dotted(within_case[:2])
        return ("cases", axis) if axis in grid else within_case
    is_inherited = len(within_case) > 1 and document.raw(key) is None and document.raw(within_case) is not None
    return within_case if is_inherited else key
