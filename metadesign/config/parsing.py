"""From a document to its config, with each mistake blamed on its key."""

from typing import Any

from pydantic import ValidationError

from metadesign.config import caps, units
from metadesign.config import fields as f
from metadesign.config.cases import case_list
from metadesign.config.document import Document, Key, dotted
from metadesign.config.light import inherit
from metadesign.config.makeups import MANY, ONE
from metadesign.config.model import Config
from metadesign.config.shapes import STANDING
from metadesign.config.solid.model import SolidConfig
from metadesign.errors import InputError

_MOST_ERRORS = 8


def _model_of(document: Document) -> type[Config]:
    given = document.raw(("dimensions",))
    if str(given).strip() not in ("None", "2", "3"):
        raise document.error(("dimensions",), "a config has 2 or 3")
    return SolidConfig if str(given).strip() == "3" else Config


def parse_config(document: Document) -> Config:
    data = dict(document.data)
    model = _model_of(document)
    try:
        wavelength = units.parse_wavelength(document.raw(("incident", "wavelength")), None)
    except ValueError as error:
        if document.raw(("incident", "wavelength")) is not None:
            raise document.error(("incident", "wavelength"), str(error)) from None
        wavelength = 1.0  # its absence is reported below
    data["cases"] = case_list(document)
    if isinstance(data.get("cases"), list) and len(data["cases"]) <= caps.CASES:
        data["cases"] = [inherit(case, data, model.KINDS) for case in data["cases"]]
        if all(isinstance(case, dict) and "target" in case for case in data["cases"]) and not _is_whole(
            data.get("target")
        ):
            data["target"] = None
    try:
        return _with_ridges_seated(model.model_validate(data, context={"wavelength": wavelength}))
    except ValidationError as error:
        messages = dict.fromkeys(
            str(_explain(document, item))
            for item in error.errors(include_url=False, include_input=False)[:_MOST_ERRORS]
        )
        raise InputError("\n".join(messages)) from None


def _with_ridges_seated(config: Config) -> Config:
    groups = [
        group.model_copy(update={"x": config.faces[-1]})
        if config.substrate and group.shape.kind in STANDING and "x" not in group.model_fields_set
        else group
        for group in config.meta_atoms
    ]
    return config.model_copy(update={"meta_atoms": groups})


def _is_whole(target: Any) -> bool:
    """A top-level target may hold only what its cases share."""
    return not isinstance(target, dict) or bool(target.keys() - {"kind", "amplitude", "weights", "side"})


def _explain(document: Document, item: Any) -> InputError:
    place = item["loc"]
    # After a section that comes in kinds, pydantic names the kind that it chose.
    key: Key = tuple(
        part
        for before, part in zip((None, *place), place, strict=False)
        if before not in ("incident", "target", "shape") and part not in (ONE, MANY)
    )
    error = item.get("ctx", {}).get("error")
    if isinstance(error, f.PartError):
        key = (*key, error.part)
    if key[:1] == ("cases",) and isinstance(grid := document.raw(("cases",)), dict) and len(key) > 2:
        key = ("cases", dotted(key[2:4])) if dotted(key[2:4]) in grid else key[2:]
    elif key[:1] == ("cases",) and document.raw(key) is None and document.raw(key[2:]) is not None and len(key) > 3:
        key = key[2:]  # inherited
    if item["type"] == "missing":
        return document.error(key[:-1], f"`{key[-1]}` is missing; add it")
    return document.error(key, str(error) if error else item["msg"].replace("Input should", "this should"))
