"""Checking a stage's options against its JSON Schema, and making the stage from them."""

import json
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import pydantic

from urbanlas.core.errors import UsageError, suggest
from urbanlas.core.stage import Stage

if TYPE_CHECKING:
    from jsonschema import ValidationError

Schema = dict[str, Any]

NUMBER = r"^\s*[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?\s*$"
_KINDS = {
    "number": "a number",
    "integer": "a whole number",
    "boolean": "true or false",
    "string": "text",
    "array": "a list",
    "object": "an object",
}
_LIMITS = {
    "minimum": "at least",
    "maximum": "at most",
    "exclusiveMinimum": "over",
    "exclusiveMaximum": "under",
}


@cache
def options_schema(declaration: type[Stage]) -> Schema:
    """Return the JSON Schema of a stage's options, with no references in it."""
    schema = declaration.model_json_schema()
    definitions = schema.pop("$defs", {})

    def inlined(node: Any) -> Any:
        if isinstance(node, list):
            return [inlined(item) for item in node]
        if not isinstance(node, dict):
            return node
        if "$ref" in node:
            rest = {key: value for key, value in node.items() if key != "$ref"}
            return inlined(definitions[node["$ref"].rpartition("/")[2]] | rest)
        return {
            key: inlined(value) for key, value in node.items() if key != "title" or isinstance(value, dict)
        }

    result: Schema = inlined(schema)
    return result


def branches(schema: Schema) -> list[Schema]:
    """Return the forms that an option can take, but for null."""
    return [branch for branch in schema.get("anyOf", [schema]) if branch.get("type") != "null"]


def choices(schema: Schema) -> list[str]:
    """Return the words among which an option chooses."""
    words = (word for form in branches(schema) for word in form.get("enum", [form.get("const")]))
    return [word for word in words if isinstance(word, str)]


def describe_values(schema: Schema) -> str:
    """Return in words what an option takes."""
    forms = []
    for branch in branches(schema):
        if "enum" in branch or "const" in branch:
            forms += [json.dumps(choice) for choice in branch.get("enum", [branch.get("const")])]
        elif branch.get("type") == "array" and isinstance(branch.get("items"), dict) and branch["items"]:
            forms.append(f"a list, each {describe_values(branch['items'])}")
        else:
            limits = " and ".join(
                f"{word} {branch[key]:,.10g}" for key, word in _LIMITS.items() if key in branch
            )
            kind = "a file name" if "file" in branch else _KINDS.get(branch.get("type", ""), "any value")
            unit = branch.get("unit", "")
            forms.append(f"{kind}, {limits} {unit}".rstrip(", "))
    return " or ".join(dict.fromkeys(forms))


def make_stage(declaration: type[Stage], options: Mapping[str, Any], place: str) -> Stage:
    """Return the stage with these options. `place` names it in an error."""
    schema = options_schema(declaration)
    known = schema.get("properties", {})
    for key in options:
        if key not in known:
            hint = suggest(key, known) or f" See: urbanlas stages {declaration.name}"
            raise UsageError(f'{place}: unknown option "{key}".{hint}')
    values = {key: _coerced(value, known[key]) for key, value in options.items()}
    for error in _violations(schema, values):
        if not error.path:
            missing = next(key for key in schema["required"] if key not in values)
            raise UsageError(f'{place} needs the option "{missing}": {known[missing].get("description")}.')
        key = str(error.path[0])
        raise UsageError(f'{place}: option "{key}" {_complaint(error, known[key], options[key])}')
    try:
        return declaration(**values)
    except UnicodeError:  # pydantic cannot even quote such text in its complaint.
        raise UsageError(f"{place}: an option holds a \\u escape that is no character. Retype it.") from None
    except pydantic.ValidationError as invalid:
        first = invalid.errors()[0]
        subject = f'option "{first["loc"][0]}": ' if first["loc"] else ""
        problem = first["msg"].removeprefix("Value error, ").rstrip(".")
        raise UsageError(f"{place}: {subject}{problem}{'' if problem.endswith('?') else '.'}") from None


def _violations(schema: Schema, values: Mapping[str, Any]) -> Iterable["ValidationError"]:
    """Check options against their schema. Loading the validator is slow, and file names do not need it."""
    plain = (_is_plain(value, schema["properties"][key]) for key, value in values.items())
    if values.keys() >= set(schema.get("required", ())) and all(plain):
        return ()
    from jsonschema import Draft202012Validator

    return Draft202012Validator(schema).iter_errors(values)


def _is_plain(value: Any, schema: Schema) -> bool:
    """Return whether a value is true, false or some text, where the schema asks for no more than that."""
    rules = {key: rule for key, rule in schema.items() if key not in ("description", "default", "file")}
    if isinstance(value, str) and value:
        return rules in ({"type": "string"}, {"type": "string", "minLength": 1})
    return isinstance(value, bool) and rules == {"type": "boolean"}


def _complaint(error: "ValidationError", schema: Schema, given: Any) -> str:
    shown = json.dumps(given, ensure_ascii=False, default=str)
    shown = shown if len(shown) <= 60 else shown[:60] + "…"
    if error.validator in ("pattern", "minLength", "maxLength", "minItems", "maxItems", "uniqueItems"):
        return f"cannot be {shown}. It is {schema.get('description')}."
    words = choices(error.schema) if isinstance(error.schema, dict) else []
    return f"must be {describe_values(schema)}, not {shown}.{suggest(str(error.instance), words)}"


def _coerced(value: Any, schema: Schema) -> Any:
    """Read a value as PDAL does, where every option is text: "0.8" is a number, and "2,6" a list."""
    forms = branches(schema)
    kinds = {form.get("type") for form in forms}
    if isinstance(value, list) and len(value) == 1 and "array" not in kinds and None not in kinds:
        value = value[0]  # To PDAL a list is an option given once for each item.
    if isinstance(value, str):
        if kinds & {"number", "integer"} and len(value) < 100 and re.match(NUMBER, value):
            number = float(value)
            if math.isfinite(number):
                return int(number) if number.is_integer() and "integer" in kinds else number
        if "boolean" in kinds and value.strip().lower() in ("true", "false"):
            return value.strip().lower() == "true"
        if "string" in kinds:
            words = {word.lower(): word for word in choices(schema)}
            return value if value in choices(schema) else words.get(value.lower(), value)
        if kinds & {"array", "object"} and value.lstrip().startswith(("[", "{")):
            with suppress(ValueError, RecursionError):
                value = json.loads(value)
    elif isinstance(value, bool | int | float) and kinds == {"string"}:
        return json.dumps(value)
    listed = next((form for form in forms if form.get("type") == "array"), None)
    if sum(form.get("type") == "array" for form in forms) > 1:
        return value  # The items tell which kind of list it is.
    if listed is None or value is None or isinstance(value, dict):
        return value
    if isinstance(value, str):
        value = [word.strip() for word in value.split(",") if word.strip()]
    elif not isinstance(value, list | tuple):
        if len(forms) > 1:
            return value
        value = [value]
    fixed = listed.get("prefixItems", [])
    return [
        _coerced(item, fixed[i] if i < len(fixed) else listed.get("items", {}))
        for i, item in enumerate(value)
    ]
