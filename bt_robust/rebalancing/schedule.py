"""When to rebalance."""

import datetime as dt
import math
from bisect import bisect_right
from functools import lru_cache
from numbers import Integral

from bt_robust.errors import SettingError

MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
PERIOD_DAYS = {"daily": 1.0, "weekly": 7.0} | {k: 365.25 / (12 / n) for k, n in MONTHS.items()}
AUTO = "auto"
"""Monthly, or where weights have dates of their own, on those alone."""
ONCE = ("once", "buy-once")


class Schedule:
    """Due on the first bar of each day, week, month, quarter or year, every N bars, or once.

    A period's last bar cannot be known without looking ahead, so its first is used. ``last`` is
    the date of the latest rebalance and ``waited`` the bars since: all the state there is. It
    is also due on the first bar from each of ``dates``, and then never before the first of them.
    """

    def __init__(self, rule: str | int) -> None:
        counted = isinstance(rule, Integral) and not isinstance(rule, bool) and int(rule) > 0
        if not counted and rule not in (*PERIOD_DAYS, *ONCE, AUTO):
            raise SettingError(
                f"rebalance must be {', '.join(PERIOD_DAYS)}, once, or a number of bars, "
                f"not {rule!r}"
            )
        self.rule = "monthly" if rule == AUTO else rule
        self.regular = rule != AUTO
        self.dates: list[dt.date] = []
        self.last: dt.date | None = None
        self.waited = 0

    def is_due(self, today: dt.date) -> bool:
        date, bars = self.next_due()
        return today >= date or bars <= 0

    def next_due(self) -> tuple[dt.date, float]:
        """It is due from this date, or after this many more bars if those pass first."""
        date = dt.date.max
        if self.dates:
            if (at := bisect_right(self.dates, self.last or dt.date.min)) < len(self.dates):
                date = self.dates[at]
            if self.last is None or not self.regular:
                return date, math.inf
        if self.last is None:
            return dt.date.min, 0
        if not isinstance(self.rule, str):
            return date, self.rule - self.waited
        return min(date, _next_period(self.rule, self.last)), math.inf

    def new_dates(self, today: dt.date) -> list[dt.date]:
        """Those of ``dates`` that have come since the last rebalance."""
        first = bisect_right(self.dates, self.last or dt.date.min)
        return self.dates[first : bisect_right(self.dates, today)]

    def mark_done(self, today: dt.date) -> None:
        self.last, self.waited = today, 0

    def holding_period(self, bars_a_day: float) -> float:
        """The expected bars until the next rebalance. Buying once counts as a year."""
        if not isinstance(self.rule, str):
            return float(self.rule)
        return max(1.0, PERIOD_DAYS.get(self.rule, 365.25) * bars_a_day)


@lru_cache(4)
def _next_period(rule: str, day: dt.date) -> dt.date:
    """The first day of the period after that of ``day``."""
    if months := MONTHS.get(rule):
        year, month = divmod(12 * day.year + (day.month - 1) // months * months + months, 12)
        return dt.date(year, month + 1, 1)
    if rule == "weekly":
        return day + dt.timedelta(7 - day.weekday())
    return day + dt.timedelta(1) if rule == "daily" else dt.date.max
