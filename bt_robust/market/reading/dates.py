"""Dates as people write them. A date is the day at the exchange, whatever the time zone."""

import calendar
import datetime as dt
import re
from typing import Any, NamedTuple

from bt_robust.market.reading.columns.names import key_of, text_of

_MONTHS = {
    key_of(name): number
    for number, names in enumerate(
        [
            "jan ene gen sty янв oca",
            "feb peb fév lut фев şub",
            "mar mrz mrt мар",
            "apr avr abr kwi апр nis",
            "may mei mai mag maj май мая",
            "jun juin giu cze июн haz",
            "jul juil lug lip июл tem",
            "aug agu agt ags aoû ago sie авг",
            "sep set wrz сен eyl",
            "oct okt ott out paź окт eki",
            "nov nop lis ноя kas",
            "dec des dez dic gru дек ara",
        ],
        start=1,
    )
    for name in names.split()
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun|senin|selasa|rabu|kamis|jum'?at)[a-z]*,? +")
_TIME = re.compile(
    r"(?:^|[t ,]+)(\d{1,2}):(\d\d?)(?::(\d\d)(?:\.\d+)?)? ?([ap]m)? ?"
    r"(?:(?:utc|gmt)(?=[+-]))?(z|utc|gmt|[+-]\d\d(?::?\d\d)?|[a-z]{3,4})?$"
)
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
_UNIX_UNITS = (1, 1e3, 1e6, 1e9)
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)


class Stamp(NamedTuple):
    """A cell's day if the day comes first and if the month does, and its time where it has one."""

    dmy: dt.date | None
    mdy: dt.date | None
    seconds: int = 0
    offset: int | None = None
    """Minutes ahead of UTC, where the cell says."""


def read_stamp(cell: Any) -> Stamp | None:
    """Read one cell, or give None if it is no date."""
    if isinstance(cell, dt.datetime):
        return _exact(cell) if cell == cell else None
    text = text_of(cell).lower()
    if len(text) == 10 and text[4] == text[7] == "-":
        day = _day(text[:4], text[5:7], text[8:])
        return Stamp(day, day) if day else None
    if re.fullmatch(r"\d{6}", text):
        day = _day(text[:2], text[2:4], text[4:]) or _month_end(text[:4], text[4:])
        return Stamp(day, day) if day else None
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return _counted(float(text))
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)[t ]+(\d\d?):?(\d\d):?", r"\1-\2-\3 \4:\5:", text)
    text, seconds, offset = _WEEKDAY.sub("", text).removesuffix(":"), 0, None
    if time := _TIME.search(text):
        text, seconds, zone = text[: time.start()], _seconds(time), time[5] or ""
        if zone in ("z", "utc", "gmt"):
            offset = 0
        elif zone[:1] in ("+", "-"):
            offset = int(zone[:3]) * 60 + int(zone[0] + (zone[3:].lstrip(":") or "0"))
    text = re.sub(r"(?<=\d)((st|nd|rd|th)\b|[年月日년월일]|m(?=\d))| de ", " ", text)
    parts = re.findall(r"\d+|[^\W\d]+", text)
    digits = [part for part in parts if part.isdigit()]
    word = key_of(next((part for part in parts if not part.isdigit()), ""))
    month = str(_MONTHS.get(word[:4]) or _MONTHS.get(word[:3], 0))
    if len(parts) == 2 and len(digits) == 1:
        dmy = mdy = _month_end(digits[0], month)
    elif len(parts) == 2 and re.fullmatch(r"\d{4}[-/ ]+\d\d? ?|\d\d?[-/]\d{4}", text):
        dmy = mdy = _month_end(*sorted(parts, key=len, reverse=True))
    elif len(parts) != 3:
        return None
    elif len(digits) == 2:
        year, day_of_month = digits if len(digits[0]) == 4 else digits[::-1]
        dmy = mdy = _day(year, month, day_of_month)
    elif len(parts[0]) == 4:
        dmy = mdy = _day(*parts)
    elif re.fullmatch(r"1\d\d[/ ]\d\d[/ ]\d\d ?", text):  # Taiwan counts its years from 1912
        dmy = mdy = _day(str(int(parts[0]) + 1911), *parts[1:])
    else:
        dmy, mdy = _day(parts[2], parts[1], parts[0]), _day(parts[2], parts[0], parts[1])
    return Stamp(dmy, mdy, seconds, offset) if dmy or mdy else None


def read_months(cells: list[Any]) -> list[Stamp | None] | None:
    """A column such as 201103 as the ends of months, unless it reads better as days."""
    texts = {at: text for at, cell in enumerate(cells) if (text := text_of(cell)).isdigit()}
    months = {at: _month_end(text[:4], text[4:]) for at, text in texts.items() if len(text) == 6}
    days = [_day(texts[at][:2], texts[at][2:4], texts[at][4:]) for at in months]
    if not all(months.values()) or all(day and day.weekday() < 5 for day in days):
        return None
    return [Stamp(months[at], months[at]) if at in months else None for at in range(len(cells))]


def read_unix(cells: list[Any]) -> list[Stamp | None] | None:
    """A column of Unix times that reaches back before 1973, where one cell alone could be anything.

    The largest gives their unit. None for any other column.
    """
    if not any(_NUMBER.fullmatch(text_of(cell)) for cell in cells[:5]):
        return None
    texts = [text if _NUMBER.fullmatch(text := text_of(cell)) else "nan" for cell in cells]
    numbers = [number for number in map(float, texts) if number == number]
    largest, least = max(map(abs, numbers), default=0), min(numbers, default=0)
    unit = next((unit for unit in _UNIX_UNITS if largest / unit < 5e9), None)
    if unit is None or least / unit >= 1e8 or (largest < 1e8 and least > -86_400):
        return None
    # A bar begins on a whole minute. Another early number is a count or a code, and 0 is a blank.
    return [
        _from_unix(time) if time >= 1e8 or (time % 60 == 0 and (time or least < 0)) else None
        for time in (float(text) / unit for text in texts)
    ]


def _from_unix(seconds: float) -> Stamp:
    epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)  # fromtimestamp fails before it on Windows
    return _exact(epoch + dt.timedelta(seconds=round(seconds, 3)))


def read_clock(cell: Any) -> int | None:
    """The seconds since midnight in 9:30, 09:30:00 or 93000."""
    text = text_of(cell).lower()
    if text.isdigit() and len(text) <= 6:
        text = re.sub(r"(..)(..)(..)", r"\1:\2:\3", text.zfill(6))
    time = _TIME.fullmatch(text)
    return _seconds(time) if time else None


def _seconds(time: re.Match[str]) -> int:
    hour = int(time[1]) % 12 + 12 * (time[4] == "pm") if time[4] else int(time[1])
    return 3600 * hour + 60 * int(time[2]) + int(time[3] or 0)


def _month_end(year: str, month: str) -> dt.date | None:
    first = _day(year, month, "1") if len(year) == 4 else None
    return first and first.replace(day=calendar.monthrange(first.year, first.month)[1])


def _day(year: str, month: str, day: str) -> dt.date | None:
    try:
        full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
        return dt.date(full, int(month), int(day)) if 1800 <= full <= 2200 else None
    except (ValueError, OverflowError):
        return None


def _exact(moment: dt.datetime) -> Stamp:
    ahead = moment.utcoffset()
    offset = None if ahead is None else int(ahead.total_seconds() // 60)
    seconds = 3600 * moment.hour + 60 * moment.minute + moment.second
    return Stamp(moment.date(), moment.date(), seconds, offset)


def _counted(number: float) -> Stamp | None:
    """A spreadsheet's serial number, 20240131, or Unix time in any unit from seconds down."""
    if 15_000 <= number < 80_000:
        return _exact(_EXCEL_EPOCH + dt.timedelta(days=number))
    if 18e6 <= number < 22e6:
        text = str(int(number))
        day = _day(text[:4], text[4:6], text[6:])
        return Stamp(day, day) if day else None
    for unit in _UNIX_UNITS:
        if 1e8 <= number / unit < 5e9:
            return _from_unix(number / unit)
    return None


def order_evidence(stamps: list[Stamp | None]) -> set[str]:
    """The orders of day and month that a column calls for: none if either would do."""
    return {"dmy" if s.dmy else "mdy" for s in stamps if s and not (s.dmy and s.mdy)}
