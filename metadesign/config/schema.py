"""The JSON Schema that editors use to complete and check a config."""

from typing import Any

from metadesign.config.light import POLARIZATIONS
from metadesign.config.materials.named import catalogue
from metadesign.config.model import Config
from metadesign.config.solid.model import SolidConfig
from metadesign.config.yaml_tree import SPELLINGS


def json_schema() -> dict[str, Any]:
    """That of two dimensions, or with `dimensions: 3` that of three."""
    flat = _schema_of(Config)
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


def _schema_of(model: type[Config]) -> dict[str, Any]:
    schema = model.model_json_schema()
    is_solid = model is SolidConfig
    definitions = schema["$defs"]
    for definition in (schema, *definitions.values()):
        properties = definition["properties"]
        properties |= {other: properties[name] for other, name in SPELLINGS.items() if name in properties}
        if "polarization" in properties and not is_solid:
            properties["polarization"]["enum"] = sorted({*POLARIZATIONS, *map(str.lower, POLARIZATIONS)})
        if "material" in properties:
            properties["material"] = {
                "anyOf": [{"$ref": "#/$defs/Material"}, {"type": "string", "examples": [*catalogue()]}]
            }
    if not is_solid:
        slices = {"type": "array", "items": {"$ref": "#/$defs/Slice"}}
        definitions["Group"]["properties"]["material"]["anyOf"].append(slices)
    # A case holds only the keys that it overrides.
    case = definitions["SolidCase" if is_solid else "CaseSection"]
    del case["required"]
    for name, kinds in model.KINDS.items():
        keys = {
            key: value for kind in kinds.values() for key, value in definitions[kind.__name__]["properties"].items()
        }
        case["properties"][name] = {
            "type": "object",
            "properties": keys | {"kind": {"enum": [*kinds]}},
            "additionalProperties": False,
        }
    schema["properties"]["cases"]["anyOf"].append({"type": "object", "description": "A grid, written as for --vary"})
    return schema | {"patternProperties": {"^(x-|_)": {}}}
