"""Dates and times in their common spellings."""

import polars as pl

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
]
MONTH_NUMBERS = {
    spelling: str(number)
    for number, month in enumerate(_MONTHS, start=1)
    for spelling in (month, month[:3], month[:4])
}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_YEAR = r"(?<year>\d{4}|\d{2})"
_TIME = (
    r"(?:(?:t|,? +)(?<hour>\d{1,2}):(?<minute>\d{2})(?::(?<second>\d{2})(?:[.,](?<part>\d+))?)?"
    r"\s?(?<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?<sign>[+-])(?<hours>\d{2}):?(?<minutes>\d{2})?)?)?"
)
_UNAMBIGUOUS = [
    r"(?<year>[12]\d{3}|9999)[-/.](?<month>\d{1,2})[-/.](?<day>\d{1,2})",
    rf"(?<day>\d{{1,2}})(?:st|nd|rd|th|\.)?[-/ ]?(?<month>[a-z]{{3,9}})\.?,?[-/ ]?{_YEAR}",
    rf"(?<month>[a-z]{{3,9}})\.?[- ](?<day>\d{{1,2}})(?:st|nd|rd|th)?,?[- ]{_YEAR}",
]
_BY_ORDER = {
    "dmy": rf"(?<day>\d{{1,2}})[-/.](?<month>\d{{1,2}})[-/.]{_YEAR}",
    "mdy": rf"(?<month>\d{{1,2}})[-/.](?<day>\d{{1,2}})[-/.]{_YEAR}",
    "ymd": r"(?<year>\d{2})[-/.](?<month>\d{1,2})[-/.](?<day>\d{1,2})",
}
_VERSION_NUMBER = r"^(?:\d\.\d+|\d+\.\d)\.\d\d$"
_ISO = r"^[12][0-9]{3}-[0-9]{2}-[0-9]{2}(?:[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]+)?Z?)?$"
NEEDS_ORDER = r"^(?:[A-Za-z]+,? )?\d{1,2}[-/.]\d{1,2}[-/.]\d"
_ZONE = r"(?i):[0-9.,]+ ?(?:[ap]m)? ?(?:z|utc|gmt|[+-][0-9:]+)+$"
PIVOT = 69  # the first year of two digits that lies in the 1900s, as in POSIX
# From 1908 to 2099. Smaller numbers are more likely years or codes.
_SERIALS, _LAST_SERIAL = (3_000, 73_051), 2_958_465


def full_year(year: int) -> int:
    return year + (2000 if year < PIVOT else 1900 if year < 100 else 0)


def has_zone(text: pl.Series) -> pl.Series:
    return text.str.contains(_ZONE)


def is_serial(days: pl.Expr) -> pl.Expr:
    return days.is_between(*_SERIALS, closed="left") | (days.floor() == _LAST_SERIAL)


def parse_serials(text: pl.Series) -> pl.Series:
    """A spreadsheet's days since 1900, to the second, with null for any other cell."""
    days = pl.first().str.replace(",", ".").cast(pl.Float64, strict=False)
    seconds = (pl.when(is_serial(days)).then(days) * 86_400).round().cast(pl.Int64)
    moment = pl.datetime(1899, 12, 30) + pl.duration(seconds=seconds, time_unit="us")
    return text.to_frame().select(moment).to_series()


def parse_dates(text: pl.Series, order: str) -> pl.Series:
    """Datetimes in UTC without a zone, with null for a cell that is no date in this order."""
    if text.str.contains(_ISO).all():
        return _parse_iso(text)
    lower = text.str.to_lowercase().to_frame("text")
    lower = lower.select(pl.when(~pl.col("text").str.contains(_VERSION_NUMBER)).then("text"))
    moments = pl.repeat(None, len(text), dtype=pl.Datetime("us"), eager=True)
    for date in [*_UNAMBIGUOUS, _BY_ORDER[order]]:
        pattern = f"^{_WEEKDAY}{date}{_TIME}$"
        if lower.to_series().str.contains(pattern).any():
            parts = lower.to_series().str.extract_groups(pattern).struct.unnest()
            moments = moments.fill_null(parts.select(_moment()).to_series())
    return moments


def _parse_iso(text: pl.Series) -> pl.Series:
    full = (text.str.replace(" ", "T").str.strip_suffix("Z")).str.replace(
        r"^(.{10})$", "${1}T00:00:00"
    )
    return full.str.to_datetime("%Y-%m-%dT%H:%M:%S%.f", time_unit="us", strict=False, cache=False)


def _moment() -> pl.Expr:
    year = _whole("year")
    year = (
        pl.when(year < PIVOT).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    )
    day = pl.format("{}-{}-{}", year, pl.col("month").replace(MONTH_NUMBERS), pl.col("day"))
    hour, half = _whole("hour"), pl.col("half")
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    offset = (60 * _whole("hours") + _whole("minutes")) * (
        pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    )
    time = pl.duration(
        hours=hour,
        minutes=_whole("minute") - offset,
        seconds=_whole("second"),
        microseconds=pl.col("part").str.pad_end(6, "0").str.head(6).pipe(_as_whole),
        time_unit="us",
    )
    possible = (_whole("hour") < 24) & (_whole("minute") < 60) & (_whole("second") <= 60)
    midnight = day.str.to_date("%Y-%m-%d", strict=False).cast(pl.Datetime("us"))
    return pl.when(possible).then(midnight + time)


def _whole(part: str) -> pl.Expr:
    return _as_whole(pl.col(part))


def _as_whole(digits: pl.Expr) -> pl.Expr:
    return digits.cast(pl.Int64, strict=False).fill_null(0)
