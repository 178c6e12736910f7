"""One sizing problem as plain arrays."""

from dataclasses import dataclass

import numpy as np

from bt_robust.allocation.costs import Costs, dust
from bt_robust.reductions import lowest

OVERSHOOT = (0.05, 0.1)
"""A lot may overshoot its target by as much again, kept within these shares of the account.

Beyond that, it is bought only if it brings the holding nearer to the target, and overshoots
by no more than ``MOST`` of the account.
"""
MOST = 0.25


@dataclass(slots=True)
class Basket:
    """Reach ``targets`` (in money) from ``held`` shares, with ``cash`` free to spend.

    Rounding may take no holding above its ``ceilings``, nor leave one below ``least``. Both are
    in money. Nor may it overshoot a target by much of the ``account``, which is its value.
    Unless the basket ``sells``, no holding shrinks. Targets and holdings may be short, and a
    ceiling is then on the size. If it ``borrows``, the cash that the targets lack is a loan.
    """

    targets: np.ndarray
    prices: np.ndarray
    lots: np.ndarray
    held: np.ndarray
    cash: float
    costs: Costs
    ceilings: np.ndarray | None = None
    least: float = 0.0
    account: float = np.inf
    sells: bool = True
    borrows: bool = False

    @property
    def dust(self) -> float:
        return dust(lowest(self.prices, 1.0))

    def outlay(self, shares: np.ndarray) -> np.ndarray:
        """The cash that moving each holding to ``shares`` takes, costs included."""
        values = (shares - self.held) * self.prices
        return values + self.costs.friction(values)

    def cash_after(self, shares: np.ndarray) -> float:
        left = float(self.cash - self.outlay(shares).sum())
        return 0.0 if -self.dust <= left < 0 else left

    def shortfall(self, shares: np.ndarray) -> np.ndarray:
        """How far each holding falls below its target, in money."""
        return np.maximum(self.targets - shares * self.prices, 0.0)

    def rounded_down(self, targets: np.ndarray) -> np.ndarray:
        """The most shares within ``targets`` that trading whole lots, or selling out, reaches."""
        steps = np.floor((targets / self.prices - self.held) / self.lots + 1e-9)
        shares = np.maximum(self.held + steps * self.lots, 0.0)
        shares[targets <= 0.0] = 0.0
        return shares if self.sells else np.maximum(shares, self.held)

    def lot_above(self, shares: np.ndarray) -> np.ndarray:
        """The next reachable holding above ``shares``. From nothing, that may be the odd lot."""
        return self.held + (np.floor((shares - self.held) / self.lots + 1e-9) + 1) * self.lots

    def most(self) -> np.ndarray:
        """The most shares of each stock that the ceilings and the limit on overshooting allow."""
        missing = self.shortfall(self.rounded_down(self.targets))
        nearer = np.minimum(missing, MOST * self.account)
        beyond = np.maximum(nearer, np.clip(self.targets, *np.multiply(OVERSHOOT, self.account)))
        most = self.targets + np.minimum(beyond, 2 * self.lots * self.prices)
        if self.ceilings is not None:
            most = np.minimum(most, np.maximum(self.ceilings, self.targets))
        return self.rounded_down(most)
