"""One sizing problem as plain arrays."""

from dataclasses import dataclass

import numpy as np

from bt_robust.allocation.costs import Costs, dust


@dataclass(frozen=True)
class Basket:
    """Reach ``targets`` (in money) from ``held`` shares, with ``cash`` free to spend.

    Rounding may take no holding above its ``ceilings``, nor leave one below ``least``. Both are
    in money.
    """

    targets: np.ndarray
    prices: np.ndarray
    lots: np.ndarray
    held: np.ndarray
    cash: float
    costs: Costs
    ceilings: np.ndarray | None = None
    least: float = 0.0

    @property
    def dust(self) -> float:
        return dust(float(self.prices.min(initial=1.0)))

    def outlay(self, shares: np.ndarray) -> np.ndarray:
        """The cash that moving each holding to ``shares`` takes, costs included."""
        values = (shares - self.held) * self.prices
        return values + self.costs.friction(values)

    def cash_after(self, shares: np.ndarray) -> float:
        left = float(self.cash - self.outlay(shares).sum())
        return 0.0 if -self.dust <= left < 0 else left

    def shortfall(self, shares: np.ndarray) -> np.ndarray:
        """How far each holding falls below its target, in money."""
        return np.maximum(self.targets - shares * self.prices, 0)

    def rounded_down(self, targets: np.ndarray) -> np.ndarray:
        """The most shares within ``targets`` that trading whole lots, or selling out, reaches."""
        steps = np.floor((targets / self.prices - self.held) / self.lots + 1e-9)
        return np.where(targets > 0, np.maximum(self.held + steps * self.lots, 0), 0)

    def lot_above(self, shares: np.ndarray) -> np.ndarray:
        """The next reachable holding above ``shares``. From nothing, that may be the odd lot."""
        return self.held + (np.floor((shares - self.held) / self.lots + 1e-9) + 1) * self.lots

    def most(self) -> np.ndarray:
        """The most shares of each stock that the ceilings allow."""
        if self.ceilings is None:
            return np.full(len(self.held), np.inf)
        return self.rounded_down(np.maximum(self.ceilings, self.targets))
