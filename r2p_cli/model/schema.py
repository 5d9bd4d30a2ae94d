"""The model's JSON Schema. `python -m r2p_cli.model.schema` writes schema.json anew."""

from pathlib import Path

import msgspec

from r2p_cli.model.document import dumps
from r2p_cli.model.records import FittedModel

SCHEMA_PATH = Path(__file__).with_name("schema.json")


def schema_text() -> str:
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return dumps(dialect | msgspec.json.schema(FittedModel))


if __name__ == "__main__":
    SCHEMA_PATH.write_text(schema_text())
