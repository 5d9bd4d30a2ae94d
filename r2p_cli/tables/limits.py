"""The sizes past which input is refused. They lie well above real use."""

MAX_COLUMNS = 20_000
MAX_ROW_BYTES = 16 * 2**20
MAX_JSON_DEPTH = 100
# A compressed file may unpack to either bound, whichever is larger.
MAX_UNPACKED_BYTES = 2**30
MAX_UNPACKED_RATIO = 200


def most_unpacked(packed_bytes: int) -> int:
    return max(MAX_UNPACKED_BYTES, MAX_UNPACKED_RATIO * packed_bytes)
