"""What happens to cash between bars: interest, fees, and monthly deposits or withdrawals."""

import datetime as dt
import math
from bisect import bisect_left, bisect_right
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from numbers import Real
from typing import TYPE_CHECKING, Any

from bt_robust import validate
from bt_robust.errors import DataError, SettingError
from bt_robust.ledger.dated import Dated
from bt_robust.ledger.margin import borrow_fee
from bt_robust.ledger.records import PLANNED
from bt_robust.sources import file_of

if TYPE_CHECKING:
    from bt_robust.ledger.account import Account
    from bt_robust.market import ReadOptions

GRACE = 31
"""The days before its first date for which a series' first rate may stand."""
BEHIND = 3
"""More withdrawals than this wait only if the holdings cannot be sold."""


class CashRate(Dated):
    """Yearly rates, each in force from its day until the next one's."""

    @classmethod
    def of(cls, rate: "float | CashRate") -> "CashRate | None":
        """A constant ``rate`` as a series, and None for zero."""
        if isinstance(rate, CashRate):
            return rate
        validate.number("cash_rate", rate, -100, 1000)
        if abs(rate) >= 1:
            raise SettingError(f"cash_rate is a fraction: for {rate:g}%, write {rate / 100:g}")
        return cls((1, dt.date.max.toordinal()), (rate, rate)) if rate else None

    @classmethod
    def read(cls, given: Any, reading: "ReadOptions | None" = None) -> "float | CashRate":
        """A checked number, or the rates in a Series, a DataFrame or a file."""
        if isinstance(given, Real | CashRate | None):
            rate: Any = 0.0 if given is None else given
            cls.of(rate)
            return rate if isinstance(rate, CashRate) else float(rate)
        from bt_robust.inputs.rates import read_rates

        rates = read_rates(given, reading)
        return cls([day.toordinal() for day in rates.index], rates.tolist(), file_of(given))

    def read_again(self, reading: "ReadOptions", last: dt.date | None) -> "CashRate":
        """The rates up to ``last`` stay as they were, since they have been paid."""
        newer = super().read_again(reading, last)
        return newer if last is None or newer is self else self.followed_by(newer, last)

    def earned(self, start: dt.date, end: dt.date, spread: float = 0.0) -> float:
        """What 1 earns from one day to another. A rate, plus ``spread``, is earned in 365 days."""
        first, last, days = start.toordinal(), end.toordinal(), self.days
        if first < days[0] - GRACE:
            raise DataError(
                f"the cash rate ({self!r}) has no rate for {start}; give earlier rates or a "
                "later start"
            )
        low, high = bisect_right(days, first), bisect_left(days, last)
        growth = 0.0
        for at, (begins, ends) in enumerate(pairwise([first, *days[low:high], last]), low - 1):
            growth += math.log1p(self.values[max(at, 0)] + spread) * (ends - begins)
        return math.expm1(growth / 365)

    def on(self, date: dt.date) -> float:
        """The rate in force on a day."""
        return self.values[max(bisect_right(self.days, date.toordinal()) - 1, 0)]

    @cached_property
    def stale_after(self) -> int:
        """The day by which the series would surely have had another rate."""
        return self.days[-1] + 2 * max([GRACE, *(b - a for a, b in pairwise(self.days))])

    def followed_by(self, newer: "CashRate", date: dt.date) -> "CashRate":
        """These rates before ``date``, which have been paid, and the ``newer`` ones from then."""
        day, newer = date.toordinal(), newer.since(date)
        steps = [step for step in zip(self.days, self.values, strict=True) if step[0] < day]
        if newer.days[0] >= day or not steps or steps[-1][1] != newer.values[0]:
            steps.append((max(newer.days[0], day), newer.values[0]))
        elif newer.days[0] > steps[-1][0]:
            steps.append((newer.days[0], newer.values[0]))
        steps += zip(newer.days[1:], newer.values[1:], strict=True)
        return replace(newer, days=[d for d, _ in steps], values=[rate for _, rate in steps])


NO_RATE = CashRate((1,), (0.0,))


def move_cash(account: "Account", last: dt.date) -> None:
    """Book what came between the close of ``last`` and the tape's new bar."""
    today, rate = account.tape.date, account.cash_rate
    months = 12 * (today.year - last.year) + today.month - last.month
    if account.deposit > 0:
        for _ in range(months):
            account.transfer(last, account.deposit, PLANNED)
    elif account.deposit < 0:
        account.owed += [-account.deposit] * months
    if account.owed:
        _withdraw(account, last)
    if account.cash < 0 and account.on_margin and not account.wiped_out:
        owed = (rate or NO_RATE).earned(last, today, account.margin.loan_spread)
        account.interest[today] = account.cash * owed
    elif rate is not None:
        account.interest[today] = max(account.cash, 0) * rate.earned(last, today)
    if interest := account.interest.get(today):
        account.cash += interest
    if rate is not None and last.toordinal() > rate.stale_after:
        account.warn(f"the cash rate ends on {rate.last}: its last value was used after that")
    if account.may_short and (fee := borrow_fee(account, last)):
        account.charges[today] = fee
        account.cash -= fee


def _withdraw(account: "Account", last: dt.date) -> None:
    """Pay what is owed. What the cash does not cover waits for sales, if any can come."""
    owed, committed = account.owed, account.committed()
    while owed and owed[0] <= account.withdrawable(account.tape.close_before) - committed:
        account.transfer(last, -owed.pop(0), PLANNED)
    if not owed or committed:
        return
    if not account.holdings().any():
        account.warn(f"the money ran out: the withdrawal after {last} was not paid in full")
    elif not account.raises_cash:
        account.warn(
            f"a monthly withdrawal was cut to the cash: after {last}; only a "
            "RebalanceStrategy sells to raise it"
        )
    else:
        if len(owed) > BEHIND:
            account.warn(
                f"withdrawals fell behind: over {BEHIND} waited for sales that did not come"
            )
        return
    if (rest := account.withdrawable(account.tape.close_before)) > 0:
        account.transfer(last, -rest, PLANNED)
    owed.clear()
