"""Bring prices to an as-traded basis, and gather each stock's corporate actions.

On any one day the user's file outranks the split and dividend columns, those outrank the reference
price, and that outranks the adjusted close. So an action that several sources show counts once.
"""

import numpy as np

from bt_robust.market.actions.implied import add_implied
from bt_robust.market.actions.stock import Stock
from bt_robust.market.grid import Grid
from bt_robust.market.model import NEUTRAL
from bt_robust.market.reading.columns.names import ADJUSTING, REFERENCES

SOURCES = {"splits", "yahoo_splits", "dividends", "gains", *REFERENCES, *ADJUSTING}


def gather_actions(
    grid: Grid, stated: dict[str, np.ndarray], price_basis: str | None, from_yahoo: set[str]
) -> dict[str, np.ndarray]:
    """The tables of splits, rights and dividends, if any source has them.

    The grid's prices are rescaled where needed.
    """
    if not stated and not SOURCES & set(grid.fields):
        return {}
    close = grid.fields["close"]
    tables = {
        name: np.full_like(close, NEUTRAL[name]) for name in ("splits", "rights", "dividends")
    }
    present = ~np.isnan(close)
    bar_numbers = _bar_numbers(grid, present)
    for col, ticker in enumerate(grid.tickers):
        rows = np.flatnonzero(present[:, col])
        if len(rows):
            stock = Stock(grid, col, rows, stated)
            stock.restore_traded_prices(price_basis, ticker in from_yahoo)
            add_implied(stock, bar_numbers[rows], price_basis)
            for name, table in tables.items():
                table[:, col][rows[1:]] = getattr(stock, name)[1:]
    return tables


def _bar_numbers(grid: Grid, present: np.ndarray) -> np.ndarray:
    """Count the sessions that the reference prices imply, including those without a row."""
    close = grid.fields["close"]
    reference = next((grid.fields[name] for name in REFERENCES if name in grid.fields), close)
    # Days on which only other exchanges trade are no gap in the reference prices.
    quoted = present & ~np.isnan(reference)
    counted = quoted.any(axis=1).astype(int)
    if reference is not close:
        after = np.flatnonzero(np.diff(grid.dates).astype(int) > 1) + 1
        both = quoted[after] & present[after - 1]
        differ = (both & (reference[after] != close[after - 1])).sum(axis=1)
        counted[after] += (differ > 2) & (differ > both.sum(axis=1) / 2)
    return counted.cumsum()
