"""One stock while its corporate actions are gathered."""

import numpy as np

from bt_robust.market.actions import basis
from bt_robust.market.actions.split_ratios import exact_ratio
from bt_robust.market.grid import Grid
from bt_robust.market.model import PRICES
from bt_robust.market.reading.columns.names import REFERENCES


class Stock:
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
        self.gains = np.fmax(self._events(grid.fields.get("gains"), np.add), 0)

    def _events(self, table: np.ndarray | None, combine: np.ufunc) -> np.ndarray:
        """A column of events, each moved to the stock's next row with a close. NaN for none."""
        moved = np.full(len(self.rows), np.nan)
        if table is not None:
            dated = np.flatnonzero(~np.isnan(table[: self.rows[-1] + 1, self.col]))
            at = np.searchsorted(self.rows, dated)
            moved[at] = combine.identity
            combine.at(moved, at, table[dated, self.col])
        return moved

    def column(self, name: str) -> np.ndarray | None:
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
        if (
            not (splitting.any() or self.dividends.any() or self.gains.any())
            or price_basis == "as-traded"
        ):
            return
        undone, close = splitting, self.close
        if from_yahoo and self.column("adj_close") is not None:  # else the drops may be gone
            close = basis.without_drops(close, self.splits, self.dividends)
        if price_basis is None:
            undone = basis.splits_in_prices(close, self.splits, presumed=from_yahoo)
        scale = basis.later_product(np.where(undone, self.splits, 1))
        if price_basis is None and from_yahoo:
            misplaced = basis.misplaced_bars(close * scale, self.splits)
            self._rescale(("adj_close",), misplaced)
            scale *= misplaced
        if (scale != 1).any():
            self._rescale((*PRICES, *REFERENCES), scale)
            self._rescale(("volume",), 1 / scale)
            self.dividends *= scale
            self.gains *= scale
            self.note_basis("price-basis", "the closes were already adjusted for splits")
        in_doubt = price_basis is None and from_yahoo and self.column("adj_close") is None
        in_doubt = in_doubt and self.dividends[1:].any() and (undone == splitting).all()
        if price_basis == "adjusted" or (
            in_doubt and basis.dividends_in_prices(self.close, self.splits, self.dividends)
        ):
            self._rescale(PRICES, basis.dividend_scale(self.close, self.splits, self.dividends))
            self.note_basis("price-basis", "the closes were already adjusted for dividends")
        elif in_doubt:
            self.note_basis("dividend-basis", "the closes appear not to allow for the dividends")

    def note(self, kind: str, row: int, detail: str) -> None:
        self.grid.note(kind, self.col, self.rows[row], detail)

    def note_basis(self, kind: str, what: str) -> None:
        self.note(kind, 0, f"{what}; --price-basis overrides this")

    def adopt(self, splits: np.ndarray, rights: np.ndarray) -> None:
        """Record these actions, except on days that a more reliable source already covers."""
        new = ~self.settled & (splits * rights != 1)
        self.splits[new], self.rights[new] = splits[new], rights[new]
        self.settled |= new
