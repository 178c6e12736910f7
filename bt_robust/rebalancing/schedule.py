"""When to rebalance."""

import datetime as dt
from bisect import bisect_right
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
        if self.dates:
            if self.new_dates(today):
                return True
            if self.last is None or not self.regular:
                return False
        if self.last is None:
            return True
        if not isinstance(self.rule, str):
            return self.waited >= self.rule
        return self._period(today) != self._period(self.last)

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

    def _period(self, day: dt.date) -> int:
        """A number that is the same on all days of one period."""
        if isinstance(self.rule, str) and self.rule in MONTHS:
            return (12 * day.year + day.month - 1) // MONTHS[self.rule]
        if self.rule == "weekly":
            return day.toordinal() - day.weekday()
        return day.toordinal() if self.rule == "daily" else 0
