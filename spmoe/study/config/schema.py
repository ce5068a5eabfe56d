"""Checking a config against its JSON schema, with messages that name the key."""

import copy
import difflib
import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import jsonschema

Schema = Mapping[str, Any]

_TYPE_NAMES = {
    "integer": "a whole number",
    "number": "a number",
    "string": "text",
    "boolean": "true or false",
    "array": "a list",
    "object": "a mapping of keys to values",
    "null": "null",
}
_WORDS = {"true": True, "false": False, "null": None, "none": None, "~": None}


def coerced(value: Any, schema: Schema) -> Any:
    """A copy of `value` with the schema's types and defaults, as far as that is possible.

    Snakemake's --config leaves nested values as text, and YAML reads 1e-6 as text.
    """
    if isinstance(value, Mapping):
        properties = schema.get("properties", {})
        defaults = {
            key: entry["default"] for key, entry in properties.items() if "default" in entry
        }
        given = {str(key): item for key, item in value.items()}
        given |= {key: copy.deepcopy(item) for key, item in defaults.items() if key not in given}
        return {key: coerced(item, _entry(schema, key)) for key, item in given.items()}
    if isinstance(value, list | tuple):
        return [coerced(item, schema.get("items", {})) for item in value]
    return _coerced_scalar(value, _types(schema))


def _types(schema: Schema) -> list[str]:
    types = schema.get("type", [])
    types = [types] if isinstance(types, str) else types
    return [*types, *(name for option in schema.get("anyOf", []) for name in _types(option))]


def _entry(schema: Schema, key: str) -> Schema:
    if key in schema.get("properties", {}):
        return schema["properties"][key]
    for pattern, entry in schema.get("patternProperties", {}).items():
        if re.search(pattern, key):
            return entry
    other = schema.get("additionalProperties")
    return other if isinstance(other, Mapping) else {}


def _coerced_scalar(value: Any, types: list[str]) -> Any:
    numeric = "integer" in types or "number" in types
    if isinstance(value, str) and value.lower() in _WORDS:
        word = _WORDS[value.lower()]
        return word if ("null" if word is None else "boolean") in types else value
    if isinstance(value, str) and numeric:
        for parse in (int, float):
            with suppress(ValueError):
                return _coerced_scalar(parse(value), types)
    if isinstance(value, bool) or not isinstance(value, int | float):
        return value
    if not math.isfinite(value) or (not numeric and "string" in types):
        return str(value)
    if "integer" in types and value == int(value):
        return int(value)
    return float(value) if "number" in types else value


def problems(config: Mapping[str, Any], schema: Schema) -> list[str]:
    """A sentence for each way in which `config` breaks the schema."""
    errors = jsonschema.Draft202012Validator(schema).iter_errors(config)
    return list(dict.fromkeys(sentence for error in errors for sentence in _sentences(error)))


def _key(parts: Iterable[str | int]) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in parts)[1:]


def _sentences(error: jsonschema.ValidationError) -> list[str]:
    path, value = list(error.absolute_path), error.instance
    schema: Any = error.schema
    key = _key(path)
    match error.validator:
        case "additionalProperties":
            unknown = [name for name in value if not _entry(schema, name)]
            return [_unknown_key(path, name, list(schema["properties"])) for name in unknown]
        case "required":
            missing = [name for name in schema["required"] if name not in value]
            return [f"{_key([*path, name])} is missing." for name in missing]
        case "type":
            wanted = " or ".join(_TYPE_NAMES[name] for name in _types(schema))
            return [f"{key} must be {wanted}, not {value!r}."]
        case "anyOf" | "pattern":
            return [f"{key} cannot be {value!r}. {schema.get('description', '')}".strip()]
    return [f"{key}: {error.message}."]


def _unknown_key(path: list[str | int], name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1)
    advice = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(known)}."
    return f"{_key([*path, name])} is not a config key. {advice}"
