"""Bring prices to an as-traded basis, and gather each stock's corporate actions.

On any one day the user's file outranks the split and dividend columns, those outrank the reference
price, and that outranks the adjusted close. So an action that several sources show counts once.
"""

import numpy as np

from bt_robust.market import basis, inference
from bt_robust.market.grid import Grid
from bt_robust.market.model import NEUTRAL, PRICES
from bt_robust.market.ratios import exact_ratio

SOURCES = {"splits", "yahoo_splits", "dividends", "reference", "adj_close"}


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
    # Days on which only other exchanges trade are no gap in the reference prices.
    quoted = present & ~np.isnan(grid.fields.get("reference", close))
    bar_numbers = quoted.any(axis=1).cumsum()
    for col, ticker in enumerate(grid.tickers):
        rows = np.flatnonzero(present[:, col])
        if len(rows):
            stock = _Stock(grid, col, rows, stated)
            stock.restore_traded_prices(price_basis, ticker in from_yahoo)
            stock.infer(bar_numbers[rows])
            for name, table in tables.items():
                table[:, col][rows[1:]] = getattr(stock, name)[1:]
    return tables


class _Stock:
    """One stock's rows that have a close, with the actions known so far."""

    def __init__(
        self, grid: Grid, col: int, rows: np.ndarray, stated: dict[str, np.ndarray]
    ) -> None:
        self.grid, self.col, self.rows = grid, col, rows
        own_splits = self._events(stated.get("splits"), np.multiply)
        self.rights = self._events(stated.get("rights"), np.multiply)
        self.own_dividends = self._events(stated.get("dividends"), np.add)
        self.listed_dividends = self._events(grid.fields.get("dividends"), np.add)
        self.splits = np.fmax(
            *(self._events(grid.fields.get(n), np.multiply) for n in ("splits", "yahoo_splits"))
        )
        own = ~np.isnan(own_splits) | ~np.isnan(self.rights)
        self.splits = np.where(own, own_splits, self.splits)
        self.splits[np.isnan(self.splits)] = self.rights[np.isnan(self.rights)] = 1
        self.settled = own | (self.splits != 1)
        for row in np.flatnonzero(self.splits != 1):
            self.splits[row] = exact_ratio(self.splits[row])
        self.dividends = np.fmax(self.listed_dividends, 0)

    def _events(self, table: np.ndarray | None, combine: np.ufunc) -> np.ndarray:
        """A column of events, each moved to the stock's next row with a close. NaN for none."""
        moved = np.full(len(self.rows), np.nan)
        if table is not None:
            dated = np.flatnonzero(~np.isnan(table[: self.rows[-1] + 1, self.col]))
            at = np.searchsorted(self.rows, dated)
            moved[at] = combine.identity
            combine.at(moved, at, table[dated, self.col])
        return moved

    def _column(self, name: str) -> np.ndarray | None:
        if name not in self.grid.fields:
            return None
        values = self.grid.fields[name][:, self.col][self.rows]
        return None if np.isnan(values).all() else values

    @property
    def close(self) -> np.ndarray:
        return self.grid.fields["close"][:, self.col][self.rows]

    def _rescale(self, names: tuple[str, ...], scale: np.ndarray) -> None:
        for name in set(names) & set(self.grid.fields):
            self.grid.fields[name][self.rows, self.col] *= scale

    def restore_traded_prices(self, price_basis: str | None, from_yahoo: bool) -> None:
        """Undo whatever adjustment the closes already carry for the listed actions."""
        splitting = self.splits != 1
        if not (splitting.any() or self.dividends.any()) or price_basis == "as-traded":
            return
        undone = splitting
        if price_basis is None:
            undone = basis.splits_in_prices(self.close, self.splits, presumed=from_yahoo)
        if undone[1:].any():
            scale = basis.later_product(np.where(undone, self.splits, 1))
            self._rescale((*PRICES, "reference"), scale)
            self._rescale(("volume",), 1 / scale)
            self.dividends *= scale
            self._note("price-basis", "the closes were already adjusted for splits")
        in_doubt = price_basis is None and from_yahoo and self._column("adj_close") is None
        in_doubt = in_doubt and self.dividends[1:].any() and (undone == splitting).all()
        if price_basis == "adjusted" or (
            in_doubt and basis.dividends_in_prices(self.close, self.splits, self.dividends)
        ):
            self._rescale(PRICES, basis.dividend_scale(self.close, self.splits, self.dividends))
            self._note("price-basis", "the closes were already adjusted for dividends")
        elif in_doubt:
            self._note("dividend-basis", "the closes appear not to allow for the dividends")

    def _note(self, kind: str, what: str) -> None:
        self.grid.note(kind, self.col, self.rows[0], f"{what}; --price-basis overrides this")

    def infer(self, bar_numbers: np.ndarray) -> None:
        """Add what the reference price and the adjusted close imply on days not yet settled."""
        if (reference := self._column("reference")) is not None:
            splits, rights, unexplained = inference.from_reference(
                self.close, reference, bar_numbers
            )
            # A reference price lowered by a known dividend is no rights issue.
            rights[(self.dividends > 0) | (self.own_dividends > 0)] = 1
            self._adopt(splits, rights)
            for row in unexplained:
                detail = f"{reference[row]:g} after a close of {self.close[row - 1]:g}"
                self.grid.note("reference-price", self.col, self.rows[row], detail)
        if (adjusted := self._column("adj_close")) is not None and not np.array_equal(
            adjusted, self.close
        ):
            factor = adjusted / self.close
            last_known = np.maximum.accumulate(
                np.where(np.isnan(factor), 0, np.arange(len(factor)))
            )
            adjusted = np.where(np.isnan(factor), factor[last_known] * self.close, adjusted)
            known = self.splits * self.rights
            splits, rights, dividends = inference.from_adjusted(self.close, adjusted, known)
            # From a stock's first listed dividend on, the list is taken to be whole.
            unlisted = np.logical_and.accumulate(np.isnan(self.listed_dividends))
            self.dividends = np.where(unlisted & (self.rights == 1), dividends, self.dividends)
            self._adopt(splits, np.where(self.dividends > 0, 1, rights))
        self.dividends = np.where(np.isnan(self.own_dividends), self.dividends, self.own_dividends)

    def _adopt(self, splits: np.ndarray, rights: np.ndarray) -> None:
        new = ~self.settled & (splits * rights != 1)
        self.splits[new], self.rights[new] = splits[new], rights[new]
        self.settled |= new
