"""The limit on drawdown: a floor below the past year's highest value, and the cushion above it.

docs/loss-limit.md says how the constants were chosen.
"""

import datetime as dt
from dataclasses import dataclass, field, replace

from bt_robust.optimize.problem import DUST

YEAR = 365
AT_RISK = 1 / 3
"""A month's loss bound is kept within this part of the cushion."""
CUT_AT = 2 / 3
"""Between rebalances, holdings are cut once that bound exceeds this part of the cushion."""


@dataclass(frozen=True)
class Peaks:
    """An account's ``value`` and net deposits at one close, and its past year's highs.

    Each of ``highs`` is a day's number and a value that no later one has reached. ``exposure`` is
    a month's loss bound on the holdings.
    """

    value: float = 0.0
    deposited: float = 0.0
    highs: list[list[float]] = field(default_factory=list)
    exposure: float = 0.0

    def after(self, date: dt.date, value: float, deposited: float) -> "Peaks":
        """At a later close. Money in or out scales the highs, so it changes no drawdown."""
        day, funded = date.toordinal(), self.value + deposited - self.deposited
        scale = funded / self.value if self.value > 0 else 0.0
        highs = [[on, scale * high] for on, high in self.highs if on >= day - YEAR]
        highs = [*(each for each in highs if each[1] > value), [day, value]]
        return replace(self, value=value, deposited=deposited, highs=highs)

    def floor(self, limit: float) -> float:
        """The value below which the account is not to fall."""
        return (1 - limit) * self.highs[0][1]

    def cushion(self, limit: float) -> float:
        """The share of the value that lies above the floor. It is never quite zero."""
        return max(1 - self.floor(limit) / self.value, DUST) if self.value > 0 else DUST

    def loss_limit(self, limit: float, months: float) -> float:
        """The limit on the loss bound, for a period of this many months."""
        return float(min(AT_RISK * self.cushion(limit) * months**0.5, 1.0))

    def share_to_keep(self, limit: float) -> float:
        """The share of the holdings that may stay, between rebalances."""
        cushion = self.cushion(limit)
        return AT_RISK * cushion / self.exposure if self.exposure > CUT_AT * cushion else 1.0
