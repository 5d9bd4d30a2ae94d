"""A Delta table whose files hold rows that were deleted, in both ways that Delta has."""

import json
import string
import struct

import polars as pl
from deltalake import DeltaTable

ROWS = pl.DataFrame({"n": range(60), "site": ["a", "b c", "é=1"] * 20})
_Z85 = f"{string.digits}{string.ascii_letters}.-:+=^!/*?&<>()[]{{}}@%$#"


def kept_rows():
    return ROWS.filter(pl.col("n") < 50, ~pl.col("n").is_in([0, 1, 2, 6, 7, 8]))


def with_deleted_rows(folder):
    ROWS.head(30).write_delta(folder, delta_write_options={"partition_by": ["site"]})
    ROWS.tail(30).write_delta(folder, mode="append")
    DeltaTable(folder).delete("n >= 50")  # writes new files, and leaves the old ones
    mark_as_deleted(folder, [0, 2])
    return folder


def mark_as_deleted(folder, places):
    """Deletion vectors for the first files, as Spark writes them. deltalake only reads them."""
    log = folder / "_delta_log"
    first = map(json.loads, (log / f"{0:020}.json").read_text().splitlines())
    files = [action["add"] for action in first if "add" in action]
    # A magic number, then one Roaring bitmap with one container.
    bits = struct.pack("<IQIIIHHI", 1681511377, 1, 0, 12346, 1, 0, len(places) - 1, 16)
    bits += struct.pack(f"<{len(places)}H", *places)
    words = struct.unpack(f">{len(bits) // 4}I", bits)
    text = "".join(_Z85[word // 85**power % 85] for word in words for power in range(4, -1, -1))
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(bits)}
    used = ["deletionVectors", *(DeltaTable(folder).protocol().reader_features or ())]
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), used)
    vector["cardinality"] = len(places)
    actions = [
        {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
        *({"remove": {"path": file["path"], "dataChange": True}} for file in files),
        *({"add": file | {"deletionVector": vector}} for file in files),
    ]
    (log / f"{len(list(log.glob('*.json'))):020}.json").write_text(
        "\n".join(map(json.dumps, actions))
    )
