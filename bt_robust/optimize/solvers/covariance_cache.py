"""The entries of the upper covariance that one solve has computed so far."""

from functools import cached_property

import numpy as np

from bt_robust.reductions import all_of
from bt_robust.uncertainty.moments import Moments

WHOLE = 128
"""Up to this many stocks, one floor of the whole matrix costs less than fetching it by parts."""


class CovarianceCache:
    """Columns of Σᵘ in which each entry is either exact or a floor under the exact value."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments
        self.every = np.arange(moments.size)
        self.whole = moments.size <= WHOLE
        self.all_exact = self.whole and moments.floor_is_exact
        if self.whole:
            self.slot = self.every
            self.values = (
                moments.matrix() if self.all_exact else moments.floor(self.every, self.every)
            )
        else:
            self.slot, self.values = np.full(moments.size, -1), np.empty((moments.size, 64))
        self.used = moments.size if self.whole else 0
        self.exact = np.full(self.values.shape, self.all_exact)
        self.floored = np.full(moments.size, self.whole)

    @cached_property
    def guess(self) -> np.ndarray | None:
        """Kept, because one problem is solved under many bounds."""
        return self.moments.guess()

    def _slots(self, cols: np.ndarray) -> np.ndarray:
        if self.used < len(self.slot):
            new = cols[self.slot[cols] < 0]
            if self.used + len(new) > self.values.shape[1]:
                more = ((0, 0), (0, max(len(new), self.used)))
                self.values, self.exact = np.pad(self.values, more), np.pad(self.exact, more)
            self.slot[new] = np.arange(self.used, self.used + len(new))
            self.used += len(new)
        return self.slot[cols]

    def floors(self, cols: np.ndarray) -> np.ndarray:
        """Whole columns, exact where that is known already and no higher elsewhere."""
        slots = self._slots(cols)
        if not self.whole and len(new := cols[~self.floored[cols]]):
            at = self.slot[new]
            block, exact = self.values[:, at], self.exact[:, at]
            if len(rows := np.flatnonzero(~exact.all(axis=1))):
                block[rows] = np.where(exact[rows], block[rows], self.moments.floor(rows, new))
            self.values[:, at] = block
            self.floored[new] = True
            if self.moments.floor_is_exact:
                self.exact[:, at] = True
        return self.values.take(slots, 1)

    def tighten(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """Raise a block's floors where closer ones are to be had. Gives how far each one rose."""
        close = self.moments.close_floor(rows, cols)
        if close is None:
            return np.zeros((len(rows), len(cols)))
        at = rows[:, None], self.slot[cols]
        rise = np.where(self.exact[at], 0, np.maximum(close - self.values[at], 0))
        self.values[at] += rise
        return rise

    def block(self, rows: np.ndarray, cols: np.ndarray) -> np.ndarray:
        """An exact block."""
        if self.moments.floor_is_exact:
            return self.floors(cols)[rows]
        slots = self._slots(cols)
        r, c = (~self.exact.take(rows, 0).take(slots, 1)).nonzero()
        if len(r):
            self.compute(rows[r], cols[c])
        return self.values.take(rows, 0).take(slots, 1)

    def are_exact(self, cols: np.ndarray) -> bool:
        """Whether all entries among these stocks are exact. Each has a column here."""
        return all_of(self.exact.take(cols, 0).take(self.slot[cols], 1))

    def compute(self, i: np.ndarray, j: np.ndarray) -> None:
        """Make the entries (i, j) and their mirror images exact. Each j has a column here."""
        size = len(self.slot)
        keys = np.maximum(i, j) * size + np.minimum(i, j)
        keys.sort()
        first = np.ones(len(keys), dtype=bool)  # as np.unique does, in a third of its time
        first[1:] = keys[1:] != keys[:-1]
        high, low = np.divmod(keys[first], size)
        found = self.moments.pairs(high, low)
        rows, at = np.concatenate([high, low]), self.slot[np.concatenate([low, high])]
        kept = at >= 0
        rows, at = rows[kept], at[kept]
        self.values[rows, at] = np.concatenate([found, found])[kept]
        self.exact[rows, at] = True
