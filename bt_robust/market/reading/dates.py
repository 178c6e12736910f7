"""Dates as people write them. A date is the day at the exchange, whatever the time zone."""

import datetime as dt
import re
import zoneinfo
from typing import Any, NamedTuple

from bt_robust.market.reading.columns import text_of

_MONTHS = {
    name: number
    for number, names in enumerate(
        [
            *("jan", "feb peb", "mar", "apr", "may mei", "jun", "jul", "aug agu agt ags", "sep"),
            *("oct okt", "nov nop", "dec des"),
        ],
        start=1,
    )
    for name in names.split()
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun|senin|selasa|rabu|kamis|jum'?at)[a-z]*,? +")
_TIME = re.compile(
    r"[t ,]+(\d{1,2}):(\d\d)(?::\d\d(?:\.\d+)?)? ?([ap]m)? ?"
    r"(z|utc|gmt|[+-]\d\d(?::?\d\d)?|[a-z]{3,4})?$"
)
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)


class Stamp(NamedTuple):
    """A cell's day if the day comes first and if the month does, and its time where it has one."""

    dmy: dt.date | None
    mdy: dt.date | None
    minutes: int = 0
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
    if re.fullmatch(r"\d+(\.\d+)?", text):
        return _counted(float(text))
    text, minutes, offset = _WEEKDAY.sub("", text), 0, None
    if time := _TIME.search(text):
        text, hour, zone = text[: time.start()], int(time[1]), time[4] or ""
        minutes = 60 * (hour % 12 + 12 * (time[3] == "pm") if time[3] else hour) + int(time[2])
        if zone in ("z", "utc", "gmt"):
            offset = 0
        elif zone[:1] in ("+", "-"):
            offset = int(zone[:3]) * 60 + int(zone[0] + (zone[3:].lstrip(":") or "0"))
    parts = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return None
    digits = [part for part in parts if part.isdigit()]
    if len(digits) == 2:
        month = _MONTHS.get(next(part for part in parts if not part.isdigit())[:3], 0)
        year, day_of_month = digits if len(digits[0]) == 4 else digits[::-1]
        dmy = mdy = _day(year, str(month), day_of_month)
    elif len(parts[0]) == 4:
        dmy = mdy = _day(*parts)
    else:
        dmy, mdy = _day(parts[2], parts[1], parts[0]), _day(parts[2], parts[0], parts[1])
    return Stamp(dmy, mdy, minutes, offset) if dmy or mdy else None


def _day(year: str, month: str, day: str) -> dt.date | None:
    try:
        full = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 69 else 1900)
        return dt.date(full, int(month), int(day)) if 1800 <= full <= 2200 else None
    except (ValueError, OverflowError):
        return None


def _exact(moment: dt.datetime) -> Stamp:
    ahead = moment.utcoffset()
    offset = None if ahead is None else int(ahead.total_seconds() // 60)
    return Stamp(moment.date(), moment.date(), 60 * moment.hour + moment.minute, offset)


def _counted(number: float) -> Stamp | None:
    """A spreadsheet's serial number, 20240131, or Unix time in seconds or milliseconds."""
    if 15_000 <= number < 80_000:
        return _exact(_EXCEL_EPOCH + dt.timedelta(days=number))
    if 18e6 <= number < 22e6:
        text = str(int(number))
        day = _day(text[:4], text[4:6], text[6:])
        return Stamp(day, day) if day else None
    for unit in (1, 1e3):
        if 1e8 <= number / unit < 5e9:
            return _exact(dt.datetime.fromtimestamp(number / unit, dt.UTC))
    return None


def order_evidence(stamps: list[Stamp | None]) -> set[str]:
    """The orders of day and month that a column calls for: none if either would do."""
    return {"dmy" if s.dmy else "mdy" for s in stamps if s and not (s.dmy and s.mdy)}


def exchange_days(
    days: list[dt.date], stamps: list[Stamp], timezone: str | None
) -> list[dt.date] | None:
    """Move days that were written in UTC to the exchange's, or give None if that is unclear.

    Midnight in Jakarta is 17:00 UTC of the day before, so such a column has Sundays and no
    Fridays. A column of closing times in New York has Fridays and no Sundays.
    """
    pairs = list(zip(days, stamps, strict=True))
    if timezone is not None:
        zone = zoneinfo.ZoneInfo(timezone)
        return [
            day
            if stamp.offset is None
            else _moment(day, stamp, stamp.offset).astimezone(zone).date()
            for day, stamp in pairs
        ]
    late = [not stamp.offset and stamp.minutes >= 11 * 60 for stamp in stamps]
    weekdays = {day.weekday() for day, is_late in zip(days, late, strict=True) if is_late}
    if not weekdays or 4 in weekdays:
        return days
    if 6 in weekdays:
        return [day + dt.timedelta(is_late) for day, is_late in zip(days, late, strict=True)]
    return None if any(stamp.offset == 0 for stamp in stamps) else days


def _moment(day: dt.date, stamp: Stamp, offset: int) -> dt.datetime:
    midnight = dt.datetime.combine(day, dt.time(), dt.UTC)
    return midnight + dt.timedelta(minutes=stamp.minutes - offset)
