"""Dates that pyreadstat leaves as numbers, since it knows a format only by its exact name."""

import re

import polars as pl

_STATA = r"%-?(?:t(?P<unit>[cCdwmqh])|d)"
_SPSS_DATE = r"(?:MOYR|QYR|WKYR|[AEJS]?DATE|DATETIME|YMDHMS)[\d.]*$"
_SAS_MOMENT = r"(?:DATETIME|DATEAMPM|MDYAMPM|DT[A-Z]+|NLDATM[A-Z]*|[BE]8601D[NTXZ]|IS8601D[NTZ])"
_SAS_DAY = (
    r"(?:DATE|MONYY|(?:DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYMON|YYWEEK[UVW]|WEEK[UVW]"
    r"|WORDDAT[EX]|WEEKDAT[EX]|JULIAN|NLDATE[A-Z]*|EURDF(?:DD|DE|MY|WDX|WKX)|(?:[BE]|IS)8601DA)"
)
_MONTHS_IN = {"m": 1, "q": 3, "h": 6}
_SECOND, _DAY = 10**6, 86_400 * 10**6


def as_moments(numbers: pl.Series, package: str, display: str) -> pl.Series | None:
    """The start of each period, or None if the display format is not one of dates."""
    count = pl.first().cast(pl.Float64)
    if package == "stata":
        found = re.match(_STATA, display)
        moment = _stata(count, found["unit"] or "d") if found else None
    elif package == "spss":
        is_date = re.match(_SPSS_DATE, display)
        moment = _after(pl.datetime(1582, 10, 14), count, _SECOND) if is_date else None
    else:
        moment = _sas(count, display.upper())
    if moment is None:
        return None
    return numbers.to_frame().select(moment.alias("moment")).to_series().alias(numbers.name)


def _stata(count: pl.Expr, unit: str) -> pl.Expr:
    periods = count.floor().cast(pl.Int64)
    if unit in _MONTHS_IN:
        months = periods * _MONTHS_IN[unit]
        return pl.datetime(1960 + months // 12, months % 12 + 1, 1)
    if unit == "w":  # Each year has 52 weeks, and the last one takes the spare days.
        return _after(pl.datetime(1960 + periods // 52, 1, 1), periods % 52, 7 * _DAY)
    return _after(pl.datetime(1960, 1, 1), *((periods, _DAY) if unit == "d" else (count, 1000)))


def _sas(count: pl.Expr, display: str) -> pl.Expr | None:
    if re.fullmatch(rf"{_SAS_MOMENT}[\d.]*", display):
        return _after(pl.datetime(1960, 1, 1), count, _SECOND)
    if re.fullmatch(rf"{_SAS_DAY}[\d.]*", display):
        return _after(pl.datetime(1960, 1, 1), count.floor(), _DAY)
    return None


def _after(start: pl.Expr, count: pl.Expr, microseconds: int) -> pl.Expr:
    # The whole units apart from the rest, whose digits a float of this size would lose.
    whole = count.cast(pl.Int64)
    rest = ((count - whole) * microseconds).round().cast(pl.Int64)
    return start + pl.duration(microseconds=whole * microseconds + rest, time_unit="us")
