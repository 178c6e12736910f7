"""A broker's daily values, and the deposits and withdrawals that come between them."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bt_robust import validate
from bt_robust.ledger.records import Day, Flow

if TYPE_CHECKING:
    from bt_robust.trading.broker.takeover import Clearing


class Journal:
    """``days`` has each date's last close, and ``closes`` the prices then.

    ``opening`` is the cash before any bar. Like a :class:`Flow`, a day leaves out that date's own
    transfers.
    """

    def __init__(self, account: "Clearing") -> None:
        self.account, self.opening = account, float(account.broker.cash)
        self.days: list[Day] = []
        self.closes: list[np.ndarray] = []
        self._asked: list[float] = []

    def mark(self, value: float) -> None:
        """Record the current bar at this value, in place of an earlier one of the same date."""
        account, tape = self.account, self.account.tape
        if self.days and self.days[-1].date == tape.date:
            del self.days[-1], self.closes[-1]
        flows = account.flows if account.flows and account.flows[-1].date == tape.date else ()
        moved = math.fsum(flow.amount for flow in flows if flow.date == tape.date)
        accrued = account.interest.get(tape.date, 0.0), account.charges.get(tape.date, 0.0)
        self.days.append(Day(tape.date, float(account.cash) - moved, value - moved, *accrued))
        self.closes.append(tape.close)

    def begin(self) -> None:
        """Count it as a transfer if a strategy has set the cash before the first bar."""
        known = self.opening + sum(flow.amount for flow in self.account.flows)
        if change := self.account.broker.cash - known:
            self.account.flows.append(Flow(self.account.tape.date, change))

    def ask(self, amount: float) -> None:
        """Stands in for the broker's ``add_cash``."""
        validate.number("the amount of add_cash", amount, -1e15, 1e15)
        self._asked.append(float(amount))

    def transfer(self, last_chance: bool = False) -> bool:
        """Make the transfers asked for, and say if there were any.

        A withdrawal beyond the cash waits for sales, and at its ``last_chance`` takes all.
        """
        account, asked, self._asked = self.account, self._asked, []
        for amount in asked:
            cash = max(account.withdrawable(account.tape.close), 0)
            if -amount > cash and not last_chance:
                self._asked.append(amount)
                continue
            if -amount > cash:
                account.warn(
                    f"a withdrawal was cut to the cash: {cash:,.2f} of {-amount:,.2f} on "
                    f"{account.tape.date}; sell first to raise more"
                )
                amount = -cash
            if amount:
                account.transfer(account.tape.date, amount)
        return len(asked) > len(self._asked)
