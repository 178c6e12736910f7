"""The day at the exchange, for times that were written in UTC.

Late times from Sunday to Thursday are taken as midnights in Asia or Europe, and reported. So a
market that really trades from Sunday to Thursday needs the option ``timezone``.
"""

import datetime as dt
import zoneinfo
from collections import Counter, defaultdict

from bt_robust.market.reading.dates import Stamp

HOUR = 3600
_MIDNIGHTS = {round(hours * HOUR) for hours in (11, 13, 14, 15, 16, 17, 18.5, 22, 23)}
"""When days begin east of London, but for the times at which other exchanges close."""
_DAY = dt.timedelta(days=1)


def exchange_days(
    days: list[dt.date], stamps: list[Stamp], timezone: str | None
) -> list[dt.date] | None:
    """Move days that were written in UTC to the exchange's, or give None if that is unclear."""
    pairs = list(zip(days, stamps, strict=True))
    clocks: dict[int, list[dt.date]] = defaultdict(list)
    for day, stamp in pairs:
        if not stamp.offset:
            clocks[stamp.seconds].append(day)
    in_utc = any(stamp.offset == 0 for stamp in stamps)
    # An evening in New York is the next morning in UTC.
    early = Counter(day.weekday() for at in clocks if at < 3 * HOUR for day in clocks[at])
    evenings = in_utc and early[5] > 1 and not early[0] and len(early) > 2
    if timezone is not None:
        if list(clocks) == [0] and not evenings and not any(stamp.offset for stamp in stamps):
            return days  # midnight in UTC is how plain dates are stored
        zone = zoneinfo.ZoneInfo(timezone)
        return [day if stamp.offset is None else _day_in(zone, day, stamp) for day, stamp in pairs]
    late = {at: found for at, found in clocks.items() if at >= 11 * HOUR}
    if not late:
        return None if evenings else days
    overall = _are_eves([day for found in late.values() for day in found], list(late))
    if overall is None and (not in_utc or len(days) > 4 * len(set(days))):
        overall = False
    moved = {}
    for at, found in late.items():  # a table may hold several exchanges, each at its own time
        own = _are_eves(found, [at]) if len(found) >= 10 else None
        moved[at] = overall if own is None else own
    if evenings or None in moved.values():
        return None
    return [
        day + _DAY if not stamp.offset and moved.get(stamp.seconds) else day for day, stamp in pairs
    ]


def _are_eves(days: list[dt.date], clocks: list[int]) -> bool | None:
    """Whether late times belong to the next day. None if the days do not show it.

    Midnight in Jakarta is 17:00 UTC of the day before, so such a column has Sundays and few
    Fridays, and its months begin on the 30th or 31st. Closing times in New York have Fridays.
    """
    if all(clock % 900 for clock in clocks):
        return False  # no day begins at such a time
    if len(days) > 1 and len({(day.year, day.month) for day in days}) == len(set(days)) > 1:
        if all(day.day == 1 or (day + _DAY).day == 1 for day in days):
            weekends = any(day.weekday() >= 5 for day in days)
            midnights = weekends and set(clocks) <= _MIDNIGHTS
            return False if days[0].day == 1 else midnights or None
        if all((day + 2 * _DAY).day == 1 for day in days):
            return True
    count = Counter(day.weekday() for day in set(days))
    friday, saturday, sunday = count[4], count[5], count[6]
    all_week = min(friday, saturday) > sunday / 2
    if friday and (friday >= 2 * sunday or all_week):
        return False
    if sunday and sunday >= 2 * friday and clocks != [12 * HOUR]:  # noon may be Riyadh's close
        return True
    return None


def _day_in(zone: dt.tzinfo, day: dt.date, stamp: Stamp) -> dt.date:
    since_midnight = dt.timedelta(seconds=stamp.seconds - 60 * (stamp.offset or 0))
    return (dt.datetime.combine(day, dt.time(), dt.UTC) + since_midnight).astimezone(zone).date()
