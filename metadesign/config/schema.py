"""The JSON Schema that editors use to complete and check a config."""

from typing import Any

from metadesign.config.light import INCIDENTS, POLARIZATIONS, TARGETS
from metadesign.config.materials.named import catalogue
from metadesign.config.model import Config
from metadesign.config.yaml_tree import SPELLINGS


def json_schema() -> dict[str, Any]:
    schema = Config.model_json_schema()
    definitions = schema["$defs"]
    for definition in (schema, *definitions.values()):
        properties = definition["properties"]
        properties |= {other: properties[name] for other, name in SPELLINGS.items() if name in properties}
        if "polarization" in properties:
            properties["polarization"]["enum"] = sorted({*POLARIZATIONS, *map(str.lower, POLARIZATIONS)})
        if "material" in properties:
            properties["material"] = {
                "anyOf": [{"$ref": "#/$defs/Material"}, {"type": "string", "examples": [*catalogue()]}]
            }
    definitions["Group"]["properties"]["material"]["anyOf"].append(
        {"type": "array", "items": {"$ref": "#/$defs/Slice"}}
    )
    # A case holds only the keys that it overrides.
    case = definitions["CaseSection"]
    del case["required"]
    for name, kinds in (("incident", INCIDENTS), ("target", TARGETS)):
        keys = {
            key: value for model in kinds.values() for key, value in definitions[model.__name__]["properties"].items()
        }
        case["properties"][name] = {
            "type": "object",
            "properties": keys | {"kind": {"enum": [*kinds]}},
            "additionalProperties": False,
        }
    schema["properties"]["cases"]["anyOf"].append({"type": "object", "description": "A grid, written as for --vary"})
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        **schema,
        "title": "metadesign",
        "patternProperties": {"^(x-|_)": {}},
    }
