"""The default sizing rule: round down, then spend what is left where most is missing."""

import numpy as np

from bt_robust.allocation.basket import OVERSHOOT, Basket
from bt_robust.reductions import highest


def greedy_shares(basket: Basket) -> np.ndarray:
    """Shares that the cash pays for, fees included."""
    targets, scale, dust = basket.targets, 1.0, basket.dust
    # Costs come out of every target alike. They depend on the trades, so repeat until they fit.
    for attempt in range(200):
        shares, outlay = _worthwhile(basket, basket.rounded_down(targets))
        cash = float(basket.cash - outlay.sum())
        if cash >= -dust or scale <= 0 or not highest(targets):
            break
        invested = max(float(shares.dot(basket.prices)), 1e-300)
        scale = max(scale + 2.0 ** max(attempt - 3, 0) * (cash / invested - 1e-15), 0.0)
        targets = scale * basket.targets

    # Half the dust covers rounding, and is safely within what cash_after forgives.
    cash = (0.0 if -dust <= cash < 0 else cash) + dust / 2
    missing = basket.shortfall(shares)
    above = basket.lot_above(shares)
    kept, outlay_above = _worthwhile(basket, above)
    wanted = (missing > 1e-9 * basket.prices) & (kept == above)
    largest = highest(basket.lots * basket.prices)
    if basket.ceilings is not None or largest > OVERSHOOT[0] * basket.account:
        wanted &= above <= basket.most()
    # A lot that need not be sold comes first: that saves two fees.
    order = np.lexsort((-missing, above != basket.held))
    order = order[wanted[order]]
    lifted = []
    for at, extra in enumerate((outlay_above - outlay)[order].tolist()):
        if extra <= cash:
            lifted.append(at)
            cash -= extra
    order = order.take(lifted)
    shares[order] = above[order]
    return shares


def _worthwhile(basket: Basket, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares without the trades that are worth no more than their costs, and each outlay."""
    values = (shares - basket.held) * basket.prices
    costs = basket.costs.friction(values)
    if not basket.costs.minimum:  # no rate can take a whole trade
        return shares, values + costs
    worth = np.abs(values) > costs
    return np.where(worth, shares, basket.held), np.where(worth, values + costs, 0.0)
