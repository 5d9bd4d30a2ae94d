import copy
import json
import math
from contextlib import suppress
from decimal import Decimal

import jsonschema
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import to_builtins

from r2p_cli.errors import InputError
from r2p_cli.model.document import MAX_MODEL_BYTES, dumps, parse, seal, to_document
from r2p_cli.model.schema import SCHEMA_PATH, schema_text
from r2p_cli.report.formats import render_model
from tests.model.documents import LONG_SPLITS, cut, full_model, model, model_without_treatment

SCHEMA = json.loads(SCHEMA_PATH.read_text())
SOURCES = [full_model(), model(1), model(9, LONG_SPLITS), model_without_treatment(2)]
REMOVE = object()
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)


def reread(document):
    return parse(json.dumps(document).encode(), "m.json")


def changed(document, place, value):
    parent = document = copy.deepcopy(document)
    for key in place[:-1]:
        parent = parent[key]
    if value is REMOVE:
        del parent[place[-1]]
    else:
        parent[place[-1]] = value
    return document


def places(value, place=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*place, key)
            yield from places(item, (*place, key))


@pytest.mark.parametrize("document", SOURCES)
def test_a_model_survives_the_round_trip_and_fits_the_published_schema(document):
    assert to_builtins(parse(dumps(document).encode(), "m.json")) == document
    jsonschema.Draft202012Validator(SCHEMA).validate(document)


def test_the_checksum_survives_new_layout_key_order_and_number_spelling():
    def respell(text):
        return int(Decimal(text)) if float(text).is_integer() else float(text)

    document = model(2, [cut("größe", 1e23)])
    respelled = json.loads(dumps(document), parse_float=respell)
    text = json.dumps(respelled, sort_keys=True, ensure_ascii=False, separators=(",", ":"))
    assert "1" + "0" * 23 in text
    assert parse(text.encode("utf-8-sig"), "m.json").checksum == document["checksum"]


def test_fields_from_a_later_release_are_ignored():
    document = changed(model(), ("subgroups", 0, "later"), {"a": [1]})
    assert to_document(reread(seal(document | {"later": 1})))["later"] == 1


def test_nan_is_never_written():
    with pytest.raises(ValueError):
        dumps(changed(model(), ("overall", "low"), math.nan))


GOOD = dumps(model())
BAD_FILES = {
    "empty": (b" \n", "is empty"),
    "table": (b"a,b\n1,2\n", "not an r2p model"),
    "binary": (b"\x80\x04\x95", "not an r2p model"),
    "other JSON": (b'{"name": "app"}', "not an r2p model"),
    "truncated": (GOOD[:900], "cut short"),
    "edited": (GOOD.replace('"high": 65', '"high": 66'), "edited"),
    "newer": (GOOD.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
    "NaN": (GOOD.replace("0.4", "NaN"), "NaN"),
    "overflow": (GOOD.replace('"gamma": 0.02', '"gamma": 1e999'), "infinite"),
    "surrogate": (GOOD.replace("pidnum", "\\ud800"), "Unicode"),
    "repeated key": (GOOD.replace('"seed": 0', '"seed": 0, "seed": 0'), "repeated"),
    "deep": (GOOD.replace('"pidnum"', "[" * 50 + "]" * 50), "nested"),
    "very deep": (GOOD.replace('"pidnum"', "[" * 10**5 + "]" * 10**5), "nested"),
}


@pytest.mark.parametrize("case", BAD_FILES)
def test_a_bad_file_gets_an_error_that_says_what_is_wrong(case):
    data, words = BAD_FILES[case]
    with pytest.raises(InputError, match=f"^m.json .*{words}"):
        parse(data if isinstance(data, bytes) else data.encode(), "m.json")


def test_an_oversized_file_is_refused():
    with pytest.raises(InputError, match="32 MiB"):
        parse(GOOD.encode().ljust(MAX_MODEL_BYTES + 1), "m.json")


@pytest.mark.parametrize(
    ("place", "value", "words"),
    [
        (("overall", "low"), REMOVE, r"missing required field `low` - at `\$\.overall`"),
        (("overall", "low"), 5, "outside its own interval"),
        (("subgroups", 0, "id"), "1 END; DROP TABLE t", r"Expected `int`.*subgroups\[0\]\.id"),
        (("subgroups", 1, "id"), 1, "id must be 2"),
        (("subgroups", 0, "conditions", 0, "high"), "0 OR 1", "does not suit"),
        (("subgroups", 0, "conditions", 0, "high"), 66, "not those of its branch"),
        (("subgroups", 0, "conditions", 0, "column"), "other", "lacks"),
        (("subgroups", 0, "arms", "treated"), REMOVE, "control and treated"),
        (("tree", 1, "children"), [0, 2], "one parent"),
        (("tree", 2, "subgroup"), 2, "one leaf for each"),
        (("covariance", 0), [1], "a row and a column"),
        (("estimator", "file"), "../secret", r"matching regex.*estimator\.file"),
        (("estimator", "sha256"), "0" * 64, "named by its hash"),
    ],
)
def test_a_contradiction_is_refused_even_with_a_valid_checksum(place, value, words):
    with pytest.raises(InputError, match=words):
        reread(seal(changed(model(), place, value)))


@pytest.mark.parametrize("day", ["2024-13-01", "2024-01-01' OR '1", "20240101", 5])
def test_a_date_must_be_a_date(day):
    document = model(2, [cut("joined", "2024-03-01", kind="date")])
    with pytest.raises(InputError, match="does not suit a date"):
        reread(seal(changed(document, ("subgroups", 0, "conditions", 0, "high"), day)))


ODD_VALUES = [REMOVE, None, True, 0, 1, -1, 0.5, 5e-324, 1e150, -1e150, 1e308, 10**30, "", "x'\n"]
ODD_VALUES += [[], [1], {}, {"a": 1}, "text", "date"]
mutations = st.one_of(
    st.builds(
        changed, st.just(each), st.sampled_from(list(places(each))), st.sampled_from(ODD_VALUES)
    )
    for each in (SOURCES[0], SOURCES[1], SOURCES[3])
)


@pytest.mark.slow
@seeded
@given(mutations)
def test_whatever_the_loader_accepts_can_be_rendered(document):
    with suppress(InputError):
        accepted = reread(seal(document))
        bar = 0.02 if accepted.treatment else None
        for format in ("text", "markdown", "html", "csv", "json"):
            assert render_model(accepted, format, min_effect=bar)
        assert render_model(accepted, "sql")


@settings(seeded, max_examples=120)
@given(mutations)
def test_whatever_the_loader_accepts_fits_the_published_schema(document):
    with suppress(InputError):
        reread(seal(document))
        jsonschema.Draft202012Validator(SCHEMA).validate(seal(document))


def test_the_published_schema_is_that_of_the_types():
    assert json.loads(schema_text()) == SCHEMA, "Run: python -m r2p_cli.model.schema"


@seeded
@given(st.integers(0, len(GOOD)), st.integers(0, 9), st.binary(max_size=4))
def test_damaged_bytes_give_the_same_model_or_an_input_error(start, length, junk):
    data = GOOD.encode()
    with suppress(InputError):
        assert parse(data[:start] + junk + data[start + length :], "m.json") == reread(model())
