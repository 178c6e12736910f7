"""Records of rebalances whose weights and shares are still arrays."""

import datetime as dt
from typing import Any, NamedTuple

import numpy as np

from bt_robust.allocation.shares import whole_list
from bt_robust.ledger.columns import Packed
from bt_robust.ledger.records import Rebalance


class Positions(NamedTuple):
    """The ``values`` of the stocks in the columns ``cols`` of ``tickers``."""

    tickers: np.ndarray
    cols: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, tickers: np.ndarray, values: np.ndarray) -> "Positions":
        """Those of a value for each ticker that are not zero."""
        return cls(tickers, cols := values.nonzero()[0], values[cols])

    def recorded(self) -> dict[str, float]:
        """By ticker, and without binary noise."""
        sizes = whole_list(self.values, tidying=True)
        return dict(zip(self.tickers[self.cols].tolist(), sizes, strict=True))


Draft = dict[str, Any]
"""The fields of a :class:`Rebalance`, with :class:`Positions` for any that go by ticker."""


def record_of(draft: Draft) -> Rebalance:
    """The finished record."""
    named: Draft = {k: v.recorded() for k, v in draft.items() if isinstance(v, Positions)}
    return Rebalance(**draft | named)


class Drafts(list[Draft], Packed):
    """The drafts of a run, in order of date."""

    def since(self, date: dt.date) -> "Drafts":
        return Drafts(draft for draft in self if draft["date"] >= date)

    def records(self, kind: type) -> list[Any]:
        return [*map(record_of, self)]
