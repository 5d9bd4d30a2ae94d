"""Check a document against schema.json.

This reads only the keywords that the schema uses: importing a full validator would take
longer than all the rest of `r2p report`. The tests compare it with one.
"""

import json
import operator
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

SCHEMA_PATH = Path(__file__).with_name("schema.json")

Schema = dict[str, Any]

_TYPES = {
    "object": (dict,),
    "array": (list,),
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "number": (int, float),
    "null": (type(None),),
}
_BOUNDS = {
    "minimum": (operator.ge, "at least"),
    "maximum": (operator.le, "at most"),
    "exclusiveMinimum": (operator.gt, "above"),
    "exclusiveMaximum": (operator.lt, "below"),
}


def schema_faults(document: Any) -> Iterator[str]:
    """Each way in which parsed JSON breaks the schema, with its place as `jq` would write it."""
    return _faults(document, _schema(), "")


@cache
def _schema() -> Schema:
    return json.loads(SCHEMA_PATH.read_bytes())


def _faults(value: Any, schema: Schema, place: str) -> Iterator[str]:
    if "$ref" in schema:
        schema = _schema()["$defs"][schema["$ref"].removeprefix("#/$defs/")]
    types = schema.get("type", list(_TYPES))
    types = [types] if isinstance(types, str) else types
    if not any(type(value) in _TYPES[name] for name in types):
        yield f"{place} must be of type {' or '.join(types)}"
    elif "enum" in schema and value not in schema["enum"]:
        yield f"{place} must be one of {json.dumps(schema['enum'])}"
    elif not _has_allowed_form(value, schema):
        yield f"{place} has none of the allowed forms"
    elif isinstance(value, dict):
        yield from _object_faults(value, schema, place)
    elif isinstance(value, list):
        yield from _array_faults(value, schema, place)
    elif isinstance(value, str):
        if "pattern" in schema and not re.search(schema["pattern"], value):
            yield f"{place} must match {schema['pattern']}"
    elif value is not None:
        for keyword, (holds, words) in _BOUNDS.items():
            if keyword in schema and not holds(value, schema[keyword]):
                yield f"{place} must be {words} {schema[keyword]:g}"


def _has_allowed_form(value: Any, schema: Schema) -> bool:
    if "not" in schema and not any(_faults(value, schema["not"], "")):
        return False
    forms = schema.get("anyOf")
    return forms is None or any(not any(_faults(value, form, "")) for form in forms)


def _object_faults(value: dict[str, Any], schema: Schema, place: str) -> Iterator[str]:
    for key in schema.get("required", ()):
        if key not in value:
            yield f"{place}.{key} is missing"
    for key, item in value.items():
        inner = schema.get("properties", {}).get(key, schema.get("additionalProperties"))
        if inner:
            yield from _faults(item, inner, f"{place}.{key}")


def _array_faults(value: list[Any], schema: Schema, place: str) -> Iterator[str]:
    if len(value) < schema.get("minItems", 0):
        yield f"{place} needs at least {schema['minItems']} entries"
    if len(value) > schema.get("maxItems", len(value)):
        yield f"{place} may have at most {schema['maxItems']} entries"
    if "items" in schema:
        for index, item in enumerate(value):
            yield from _faults(item, schema["items"], f"{place}[{index}]")
