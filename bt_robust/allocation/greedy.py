"""The default sizing rule: round down, then spend what is left where most is missing."""

import numpy as np

from bt_robust.allocation.basket import OVERSHOOT, Basket


def greedy_shares(basket: Basket) -> np.ndarray:
    """Shares that the cash pays for, fees included."""
    total, scale = basket.targets.sum(), 1.0
    # Costs come out of every target alike. They depend on the trades, so repeat until they fit.
    for attempt in range(200):
        shares = _worthwhile(basket, basket.rounded_down(scale * basket.targets))
        cash = basket.cash_after(shares)
        if cash >= 0 or scale <= 0 or total == 0:
            break
        invested = max(float(shares @ basket.prices), 1e-300)
        scale = max(scale + 2.0 ** max(attempt - 3, 0) * (cash / invested - 1e-15), 0.0)

    cash += basket.dust / 2  # enough to cover rounding, and safely within what cash_after forgives
    missing = basket.shortfall(shares)
    above = basket.lot_above(shares)
    extra = basket.outlay(above) - basket.outlay(shares)
    wanted = (missing > 1e-9 * basket.prices) & (_worthwhile(basket, above) == above)
    largest = (basket.lots * basket.prices).max(initial=0)
    if basket.ceilings is not None or largest > OVERSHOOT[0] * basket.account:
        wanted &= above <= basket.most()
    # A lot that need not be sold comes first: that saves two fees.
    for index in np.lexsort((-missing, above != basket.held)):
        if wanted[index] and extra[index] <= cash:
            shares[index] = above[index]
            cash -= extra[index]
    return shares


def _worthwhile(basket: Basket, shares: np.ndarray) -> np.ndarray:
    """Drop the trades that are worth no more than their own costs."""
    values = (shares - basket.held) * basket.prices
    return np.where(np.abs(values) > basket.costs.friction(values), shares, basket.held)
