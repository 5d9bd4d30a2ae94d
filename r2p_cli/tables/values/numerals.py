"""Numbers as people write them: 1,234.5 and 1.234,5, 12%, $5, (7)."""

import polars as pl

_UNIT = r"(?:%|(?:US|R|[ACS])?\p{Sc}|USD|EUR|GBP|CHF|JPY|CAD|AUD|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
_GAP = "[ \u00a0\u2009\u202f]"
_GROUP_MARK = "[ '\u2019\u00a0\u2009\u202f]"
# Plain numbers that only a decimal point explains: 1.234 could also be a thousand and more.
_PROVES_POINT = r"^[+-]?(?:0?\.[0-9]+|[0-9]{4,}\.[0-9]+|[1-9][0-9]*\.(?:[0-9]{1,2}|[0-9]{4,}))$"
PROVES = {".": _PROVES_POINT, ",": _PROVES_POINT.replace(r"\.", ",")}


def plain_floats(text: pl.Series, decimal: str) -> pl.Series:
    """The quick way: Float64, with null for a cell that has more than digits and that mark."""
    if decimal == ",":
        # A point would set off thousands here, so it is made to fail the cast.
        text = text.str.replace(".", "_", literal=True).str.replace(",", ".", literal=True)
    return text.cast(pl.Float64, strict=False)


def parse_numbers(text: pl.Series, decimal: str) -> pl.Series:
    """Float64, with null for a cell that is no number under this decimal mark."""
    return plain_spelling(text, decimal).cast(pl.Float64, strict=False)


def plain_spelling(text: pl.Series, decimal: str) -> pl.Series:
    """Each number as Polars would parse it, and null for any other cell."""
    group = "," if decimal == "." else r"\."
    shape = _shape(decimal, group)
    bare = (
        pl.col("text")
        .str.replace("\u2212", "-", literal=True)
        .str.replace(r"^\(([^-+]+)\)$", "-${1}")
        .str.replace(rf"^([+-]?){_UNIT}{_GAP}?|{_GAP}?{_UNIT}$", "${1}")
        .str.replace(r"^([0-9][0-9.,]*)-$", "-${1}")
    )
    digits = pl.col("bare").str.replace_all(f"{group}|{_GROUP_MARK}", "").str.replace(",", ".")
    # An exponent, since dividing by 100 would round a second time.
    percent = pl.when(pl.col("text").str.contains("%", literal=True)).then(pl.lit("e-2"))
    plain = pl.when(pl.col("bare").str.contains(shape)).then(digits + percent.fill_null(""))
    return text.to_frame("text").with_columns(bare=bare).select(plain.alias("text")).to_series()


def _shape(decimal: str, group: str) -> str:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:{_GROUP_MARK}[0-9]{{3}})+)"
    if decimal == ".":
        whole += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # India's 12,34,567
    finite = rf"(?:(?:{whole})(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    return rf"^[+-]?(?:{finite}|(?i:inf|infinity))$"


def units(text: pl.Series) -> pl.Series:
    """The percent or currency sign of each number, or null."""
    return text.str.extract(f"({_UNIT})")


def proven_decimal(text: pl.Series) -> str | None:
    """The decimal mark that these cells prove, "?" if they prove both, and None if neither."""
    point, comma = (parse_numbers(text, mark).is_not_null() for mark in ".,")
    marked = text.str.contains("[.,]")
    only_point, only_comma = (point & ~comma & marked).any(), (comma & ~point & marked).any()
    if only_point and only_comma:
        return "?"
    return "." if only_point else "," if only_comma else None
