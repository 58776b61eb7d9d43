"""The JSON Schema that editors use to complete and check a config."""

from typing import Any

from metadesign.config.light import POLARIZATIONS
from metadesign.config.materials.named import catalogue
from metadesign.config.model import ConfigModel
from metadesign.config.solid.model import SolidConfig
from metadesign.config.yaml_tree import SPELLINGS


def json_schema() -> dict[str, Any]:
    """The schema of a config in two dimensions, or in three where it has `dimensions: 3`."""
    flat = _schema_of(ConfigModel)
    solid = _schema_of(SolidConfig)
    definitions = solid.pop("$defs") | flat.pop("$defs")
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "metadesign",
        "$defs": definitions,
        "if": {"properties": {"dimensions": {"enum": [3, "3"]}}, "required": ["dimensions"]},
        "then": solid,
        "else": flat,
    }


def _schema_of(model: type[ConfigModel]) -> dict[str, Any]:
    """pydantic's schema of a model, widened to the other ways in which a config may write the same."""
    schema = model.model_json_schema()
    is_solid = model is SolidConfig
    definitions = schema["$defs"]
    for definition in (schema, *definitions.values()):
        properties = definition["properties"]
        properties |= {british: properties[name] for british, name in SPELLINGS.items() if name in properties}
        if "polarization" in properties and not is_solid:
            properties["polarization"]["enum"] = sorted({*POLARIZATIONS, *map(str.lower, POLARIZATIONS)})
        if "material" in properties:
            by_name = {"type": "string", "examples": [*catalogue()]}
            properties["material"] = {"anyOf": [{"$ref": "#/$defs/Material"}, by_name]}
    slices = {"type": "array", "items": {"$ref": "#/$defs/Slice"}}
    definitions["SolidGroup" if is_solid else "Group"]["properties"]["material"]["anyOf"].append(slices)
    _allow_partial_cases(definitions["SolidCase" if is_solid else "CaseSection"], model, definitions)
    schema["properties"]["cases"]["anyOf"].append({"type": "object", "description": "A grid, written as for --vary"})
    return schema | {"patternProperties": {"^(x-|_)": {}}}  # the keys that only hold anchors


def _allow_partial_cases(case: dict[str, Any], model: type[ConfigModel], definitions: dict[str, Any]) -> None:
    """A case holds only the keys that it overrides, so its sections take those of every kind and require none."""
    del case["required"]
    for section, kinds in model.KINDS.items():
        keys: dict[str, Any] = {}
        for kind in kinds.values():
            keys |= definitions[kind.__name__]["properties"]
        keys["kind"] = {"enum": [*kinds]}
        case["properties"][section] = {"type": "object", "properties": keys, "additionalProperties": False}
