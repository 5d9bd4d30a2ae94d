"""The model as JSON: writing it, and reading it back without trusting it."""

import hashlib
import json
import sys
from decimal import Decimal
from typing import Any

import msgspec

from r2p_cli.errors import InputError
from r2p_cli.model.consistency import consistency_faults
from r2p_cli.model.records import FittedModel

Document = dict[str, Any]  # parsed JSON

FORMAT_VERSION = 5
MAX_MODEL_BYTES = 32 * 2**20
MAX_NESTING = 32

_REMEDY = "Restore it from a copy, or make it again with `r2p fit`."
_TOO_DEEP = f"it is nested more than {MAX_NESTING} levels deep"


def to_document(model: FittedModel) -> Document:
    """A model that was read keeps its file's fields, also those of a later release."""
    return seal(json.loads(dumps(vars(model).get("source", model))))


def seal(document: Document) -> Document:
    """A copy with a checksum of its content. It shows up edits; it is not a signature."""
    return {**document, "checksum": _checksum(document)}


def dumps(value: object) -> str:
    """Strict JSON in ASCII, which is safe on any terminal and in any locale."""
    plain = msgspec.to_builtins(value, enc_hook=lambda numpy_scalar: numpy_scalar.item())
    return json.dumps(plain, indent=2, allow_nan=False) + "\n"


def parse(data: bytes, name: str) -> FittedModel:
    """The model in `data`, checked so fully that its readers need no checks of their own."""
    document = decode(data, name)
    version = document["format_version"]
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"{name} was written by a newer r2p (model format {version}; this one reads "
            f"format {FORMAT_VERSION}). Upgrade r2p to read it."
        )
    try:
        checksum = _checksum(document)
    except ValueError as error:
        raise InputError(f"{name} is damaged: {error}. {_REMEDY}") from None
    if document.get("checksum") != checksum:
        raise InputError(
            f"{name} was edited or damaged after r2p wrote it: its checksum does not match, "
            f"so its figures may not belong to its rules. {_REMEDY}"
        )
    try:
        model = msgspec.convert(document, FittedModel)
        fault = next(consistency_faults(model), None)
    except msgspec.ValidationError as error:
        fault = str(error)
    if fault:
        raise InputError(f"{name} is not a valid r2p model: {fault}. {_REMEDY}")
    vars(model).update(source=document)
    return model


def decode(data: bytes, name: str) -> Document:
    """The JSON of anything that r2p once wrote as a model, of any version and unchecked."""
    foreign = f"{name} is not an r2p model. Give the JSON file that `r2p fit -o` wrote."
    if len(data) > MAX_MODEL_BYTES:
        raise InputError(f"{foreign} A model is at most {MAX_MODEL_BYTES // 2**20} MiB.")
    if not data.strip():
        raise InputError(f"{name} is empty. Give the JSON file that `r2p fit -o` wrote.")
    try:
        document = json.loads(data, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        if b'"format_version"' not in data:
            raise InputError(foreign) from None
        cause = _TOO_DEEP if isinstance(error, RecursionError) else f"bad JSON ({error})"
        raise InputError(f"{name} is damaged or cut short: {cause}. {_REMEDY}") from None
    if not isinstance(document, dict) or not {"format_version", "subgroups"} <= document.keys():
        raise InputError(foreign)
    return document


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    # Tools disagree on which of two equal keys counts.
    result = dict(pairs)
    if len(result) != len(pairs):
        raise ValueError("a key is repeated")
    return result


def _checksum(document: Document) -> str:
    content = {key: value for key, value in document.items() if key != "checksum"}
    text = json.dumps(_canonical(content, 1), sort_keys=True, ensure_ascii=False)
    try:
        return hashlib.sha256(text.encode()).hexdigest()
    except UnicodeEncodeError:
        raise ValueError("it holds text that is not valid Unicode") from None


def _canonical(value: Any, depth: int) -> Any:
    """The value with one spelling for each number, since jq rewrites 4000.0 as 4000."""
    if depth > MAX_NESTING:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, dict):
        return {key: _canonical(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(item, depth + 1) for item in value]
    if isinstance(value, int | float) and not abs(value) <= sys.float_info.max:
        raise ValueError("it holds NaN or an infinite number")
    if isinstance(value, float) and value.is_integer():
        # By its digits, not its bits: 1e23 may come back as 1 and 23 zeros.
        return int(Decimal(repr(float(value))))
    return value
