"""Text cells: trimming, the words for a missing value, and one spelling per category."""

from collections.abc import Sequence

import polars as pl

_SPACES = " \t\r\n\u00a0\u2009\u202f\u3000\u200b\ufeff"
_ALWAYS_MISSING = [
    *("", ".", "N/A", "n/a", "#N/A", "#NA", "<NA>", "null", "NULL", "Null", "\\N", "NaN", "nan"),
    *("NaT", "#NULL!", "#DIV/0!", "#VALUE!", "#NUM!", "#REF!", "#NAME?"),
]
# These can be categories, but they cannot be numbers, dates or booleans.
_MISSING_UNLESS_TEXT = ["na", "n/a", "n.a.", "nan", "-", "--", "\u2013", "\u2014", "?"]
TRUE_WORDS = ["true", "t", "yes", "y", "1", "1.0"]
FALSE_WORDS = ["false", "f", "no", "n", "0", "0.0"]
_LONG_NUMBER = (
    r"^(-?(?:[0-9]{16,}|[1-9][0-9]{0,2}(?:(?:,[0-9]{3}){5,}|(?:\.[0-9]{3}){5,}"
    r"|(?:[ '\u2019\u00a0\u2009\u202f][0-9]{3}){5,})))(?:[.,]0+)?$"
)
# Not NFKC, which would also turn 10² into 102.
_PLAIN_FORMS = {chr(ord(plain) + 0xFEE0): plain for plain in "0123456789.,+-%$()/:"} | {
    "\uffe5": "¥",
    **{chr(zero + digit): str(digit) for zero in (0x660, 0x6F0, 0x966) for digit in range(10)},
}


def trimmed(text: pl.Series, na: Sequence[str]) -> pl.Series:
    """Without outer spaces, and null where the cell is missing in a column of any kind."""
    text = text.str.strip_chars(_SPACES)
    return blank_where(text, text.is_in([*_ALWAYS_MISSING, *na]))


def without_placeholders(text: pl.Series) -> pl.Series:
    # Python writes None for a gap, but a person who writes "none" may mean zero.
    return blank_where(text, (text == "None") | text.str.to_lowercase().is_in(_MISSING_UNLESS_TEXT))


def with_plain_digits(text: pl.Series) -> pl.Series:
    """Full-width, Arabic and Devanagari digits as ASCII. For numbers and dates, not categories."""
    return text.str.replace_many(_PLAIN_FORMS)


def is_short_code(text: pl.Series) -> pl.Series:
    """Values such as EU or APAC, beside which NA is a name and not a gap."""
    words = ["NA", "YES", "NO", "TRUE", "FALSE", "MALE", "TEST", "CTRL"]
    return text.str.contains(r"^[A-Z]{2,5}$") & ~text.is_in(words)


def category_names(text: pl.Series) -> pl.Series:
    """Spell a category the same whether it was stored as text, a number or a boolean."""
    # One look clears ids and most other text, which the steps below would take long to pass over.
    may_change = text.str.contains(r"[^ -~]|^[^A-Za-z]*$|^(?i:true|false)$").fill_null(False)
    if not may_change.any():
        return text
    return _respelled(blank_where(text, ~may_change)).zip_with(may_change, text)


def _respelled(text: pl.Series) -> pl.Series:
    text = _plain_long_codes(text).str.replace(r"^(-?[0-9]+)\.00?$", "${1}")
    text = text.str.replace(r"^(?i)true$", "true").str.replace(r"^(?i)false$", "false")
    return text.str.replace_many(["\r\n", "\u00a0"], ["\n", " "]).str.normalize("NFC")


def _plain_long_codes(text: pl.Series) -> pl.Series:
    """Long whole numbers are categories, and must be the same ones in any number format."""
    is_long = text.str.contains(_LONG_NUMBER).fill_null(False)
    if not is_long.any():
        return text
    whole = text.str.extract(_LONG_NUMBER).str.replace_all("[^-0-9]", "")
    return whole.zip_with(is_long, text)


def blank_where(cells: pl.Series, mask: pl.Series) -> pl.Series:
    return cells.set(mask.fill_null(False), None) if mask.any() else cells


def loosely(text: pl.Series) -> pl.Series:
    """The same for text that differs only in case, width, accents, spacing or a final stop.

    A sign stays, since A+ is not A- and 1-2 is not 12.
    """
    text = text.str.normalize("NFKD").str.to_lowercase()
    text = text.str.replace_all(r"[\u0300-\u036f\p{Cf}]|[.,;:!\u3002]+$", "")
    text = text.str.replace_all(r"\p{Pd}", "-").str.replace_all("\u2019", "'")
    return text.str.replace_all(r"(\p{L})[-_.]+(\p{L})", "${1}${2}").str.replace_all(r"\s", "")
