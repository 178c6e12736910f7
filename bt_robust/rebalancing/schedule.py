"""When to rebalance."""

import datetime as dt
from numbers import Integral

from bt_robust.errors import SettingError

PERIOD_DAYS = {"daily": 1.0, "weekly": 7.0, "monthly": 365.25 / 12, "quarterly": 365.25 / 4}
ONCE = ("once", "buy-once")


class Schedule:
    """Due on the first bar of each day, week, month or quarter, every N bars, or once.

    A period's last bar cannot be known without looking ahead, so its first is used. ``last`` is
    the date of the latest rebalance and ``waited`` the bars since: all the state there is.
    """

    def __init__(self, rule: str | int) -> None:
        counted = isinstance(rule, Integral) and not isinstance(rule, bool) and int(rule) > 0
        if not counted and rule not in (*PERIOD_DAYS, *ONCE):
            raise SettingError(
                f"rebalance must be {', '.join(PERIOD_DAYS)}, once, or a number of bars, "
                f"not {rule!r}"
            )
        self.rule = rule
        self.last: dt.date | None = None
        self.waited = 0

    def is_due(self, today: dt.date) -> bool:
        if self.last is None:
            return True
        if not isinstance(self.rule, str):
            return self.waited >= self.rule
        return self._period(today) != self._period(self.last)

    def mark_done(self, today: dt.date) -> None:
        self.last, self.waited = today, 0

    def holding_period(self, bars_a_day: float) -> float:
        """The expected bars until the next rebalance. Buying once counts as a year."""
        if not isinstance(self.rule, str):
            return float(self.rule)
        return max(1.0, PERIOD_DAYS.get(self.rule, 365.25) * bars_a_day)

    def _period(self, day: dt.date) -> int:
        """A number that is the same on all days of one period."""
        if self.rule in ("monthly", "quarterly"):
            month = 12 * day.year + day.month - 1
            return month if self.rule == "monthly" else month // 3
        if self.rule == "weekly":
            return day.toordinal() - day.weekday()
        return day.toordinal() if self.rule == "daily" else 0
