"""The JSON Schemas that editors use, generated from the stages.

They are more lenient than `options.options_schema`, since a file may write a number as text, as in PDAL, and
may leave a file name to the command line.
"""

from typing import Any

from urbanlas.core.stage import Reader, Writer
from urbanlas.pipeline.options import NUMBER, Schema, branches, choices, options_schema
from urbanlas.pipeline.parse import FORMAT_KEY, FORMAT_VERSION, MAX_STAGES
from urbanlas.pipeline.pdal_names import PDAL_STAGES, options_left_to_pdal
from urbanlas.pipeline.reference import summary_of
from urbanlas.pipeline.registry import own_stages, stage_class

_DIALECT = "http://json-schema.org/draft-07/schema#"  # the newest that all editors complete from
_TAGS = {"type": ["string", "array"], "items": {"type": "string"}}
_COMMON = {
    "tag": {"type": "string", "description": 'a name by which "inputs" and the command line find this stage'},
    "inputs": _TAGS | {"description": "the tags of the stages that feed this one"},
    "user_data": {"description": "anything; it is not read"},
}
_FILE = {
    "type": "object",
    "properties": {"path": {"type": "string"}, "headers": {"type": "object"}, "query": {"type": "object"}},
    "required": ["path"],
    "additionalProperties": False,
}
_CONDITION = {
    "where": {"type": "string", "description": "work only on the points for which this expression holds"},
    "where_merge": {"enum": ["auto", "true", "false", True, False], "description": "put the others back"},
}


def stage_schema(name: str) -> Schema:
    """Return the schema of one stage as it stands in a pipeline."""
    declaration = stage_class(name)
    strict = options_schema(declaration)
    options = {key: _lenient(schema) for key, schema in strict.get("properties", {}).items()}
    if name in PDAL_STAGES:
        options = {key: _as_in_pdal(schema) for key, schema in options.items()}
        if issubclass(declaration, Reader | Writer):
            options["filename"] = _with_forms(options["filename"], [_FILE])
    handed = {key: {"description": "with this, PDAL runs the stage"} for key in options_left_to_pdal(name)}
    required = [key for key in strict.get("required", ()) if key != "filename"]
    common = _COMMON if issubclass(declaration, Reader) else _COMMON | _CONDITION
    return {
        "$schema": _DIALECT,
        "title": name,
        "description": summary_of(declaration),
        "type": "object",
        "properties": {"type": {"const": name}, **handed, **options, **common},
        "required": ["type", *([] if handed else required)],
        **({"anyOf": [{"required": required}, {"required": ["option_file"]}]} if handed and required else {}),
        "additionalProperties": False,
    }


def pipeline_schema() -> Schema:
    """Return the schema of a whole pipeline, which needs no other file."""
    names = list(own_stages())
    stages = {name: stage_schema(name) for name in names}
    for schema in stages.values():
        del schema["$schema"]
    types = [{"const": name, "description": stages[name]["description"]} for name in names]
    types.append({"enum": sorted(set(PDAL_STAGES) - set(names)), "description": "Runs in an installed PDAL."})
    stage = {
        "type": ["string", "object"],
        "properties": {"type": {"anyOf": types}, "filename": {"description": "the file to read or write"}},
        "anyOf": [{"required": ["type"]}, {"required": ["filename"]}],
        "allOf": [
            {
                "if": {"type": "object", "properties": {"type": {"const": name}}, "required": ["type"]},
                "then": {"$ref": f"#/definitions/{name}"},
            }
            for name in names
        ],
    }
    listed = {
        "type": "array",
        "minItems": 1,
        "maxItems": MAX_STAGES,
        "items": {"$ref": "#/definitions/stage"},
    }
    return {
        "$schema": _DIALECT,
        "title": "urbanlas pipeline",
        "description": "Stages in PDAL's pipeline syntax.",
        "type": ["array", "object"],
        "if": {"type": "array"},
        "then": listed,
        "properties": {
            "$schema": {"type": "string"},
            FORMAT_KEY: {"const": FORMAT_VERSION, "description": "the version of this format"},
            "pipeline": listed,
        },
        "required": ["pipeline"],
        "definitions": {"stage": stage, **stages},
    }


def _as_in_pdal(schema: Schema) -> Schema:
    """Add an option's words in any case."""
    words = (
        "".join(f"[{each.lower()}{each.upper()}]" if each.isalpha() else each for each in word)
        for word in choices(schema)
    )
    pattern = "|".join(words)
    return _with_forms(schema, [{"type": "string", "pattern": f"^({pattern})$"}]) if pattern else schema


def _with_forms(schema: Schema, forms: list[Schema]) -> Schema:
    notes = {key: schema[key] for key in ("description", "default") if key in schema}
    own = schema.get("anyOf") or [{key: value for key, value in schema.items() if key not in notes}]
    return notes | {"anyOf": [*own, *forms]}


def _lenient(schema: Schema) -> Schema:
    """Add the forms that `options.make_stage` converts."""
    forms: list[Any] = []
    for form in schema.get("anyOf", [schema]):
        form = {
            key: value for key, value in form.items() if key not in ("description", "default", "prefixItems")
        }
        if form.get("type") == "array":
            item = _lenient(form.get("items") or {})
            forms += [form | {"items": item}, item, {"type": "string"}]
        else:
            forms.append(form)
    kinds = {form.get("type") for form in branches(schema)}
    if kinds & {"number", "integer"}:
        forms.append({"type": "string", "pattern": NUMBER})
    if "boolean" in kinds:
        forms.append({"enum": ["true", "false"]})
    notes = {key: schema[key] for key in ("description", "default") if key in schema}
    return notes | (forms[0] if len(forms) == 1 else {"anyOf": forms})
