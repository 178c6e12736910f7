"""A ledger's fills and corporate actions as arrays, and the holdings that they lead to."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from operator import attrgetter
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from bt_robust.errors import AuditError
from bt_robust.market import Market

if TYPE_CHECKING:
    from bt_robust.ledger.records import Ledger

BLOCK_CELLS = 1 << 19
NOISE = 1e-6
"""Shares or cash below this are rounding."""


def fail(date: dt.date, what: str) -> NoReturn:
    """End the audit with what it found."""
    raise AuditError(f"the audit of this run failed on {date}: {what}")


def ordinals(records: Sequence[Any]) -> np.ndarray:
    """The records' dates as day numbers."""
    return np.fromiter(map(dt.date.toordinal, map(attrgetter("date"), records)), np.int64)


def market_days(market: Market) -> np.ndarray:
    """The market's dates as day numbers."""
    days = market.dates.to_numpy().astype("datetime64[D]").astype(np.int64)
    return days + dt.date(1970, 1, 1).toordinal()  # type: ignore[no-any-return]


def carried(close: np.ndarray) -> np.ndarray:
    """Dates by stocks: the last close so far, and NaN before the first."""
    missing = np.isnan(close)
    if not missing.any():
        return close
    rows = np.maximum.accumulate(np.where(missing, 0, np.arange(len(close))[:, None]))
    return np.take_along_axis(close, rows, axis=0)


def last_closes(market: Market, cols: Any) -> np.ndarray:
    """Dates by these stocks: the last listed close so far, at each date's exchange rate."""
    close = carried(market.listed.close.to_numpy().T[cols].T)
    return close * market.rates.to_numpy()[:, cols] if market.currency else close


class Entries:
    """Fills or actions, each with its ``day`` in the ledger and its market ``row`` and ``col``."""

    def __init__(self, ledger: "Ledger", kind: str, days: np.ndarray, market: Market) -> None:
        self._ledger, self._kind = ledger, kind
        dates, tickers = self.field("date"), self.field("ticker").tolist()
        column = {ticker: col for col, ticker in enumerate(market.tickers)}
        self.col = np.fromiter(map(column.get, tickers, repeat(-1)), int, len(tickers))
        self.day, self.row = days.searchsorted(dates), market_days(market).searchsorted(dates)
        known = (np.append(days, 0)[self.day] == dates) & (self.col >= 0)
        self.require(known, "is of no day or stock of the run")

    @property
    def records(self) -> Sequence[Any]:
        return getattr(self._ledger, self._kind)  # type: ignore[no-any-return]

    def field(self, name: str) -> np.ndarray:
        """One field of each record."""
        return self._ledger.column(self._kind, name)

    def require(self, holds: np.ndarray, fault: str) -> None:
        """Fail on the first record for which something does not hold."""
        if not holds.all():
            record = self.records[int(holds.argmin())]
            fail(record.date, f"{record} {fault}")


class Replay:
    """A ledger that begins with ``cash`` and ``shares``, worked out again on a market's closes."""

    def __init__(
        self, ledger: "Ledger", market: Market, cash: float, shares: Mapping[str, float]
    ) -> None:
        self.ledger, self.market, self.days = ledger, market, ledger.column("days", "date")
        self.rows = market_days(market).searchsorted(self.days)
        self.fills = fills = Entries(ledger, "fills", self.days, market)
        self.actions = actions = Entries(ledger, "actions", self.days, market)
        self.shares, self.price, self.fee = map(fills.field, ("shares", "price", "fee"))
        self.before, self.after, self.paid = map(
            actions.field, ("shares_before", "shares_after", "cash")
        )
        self.opening = np.array([shares.get(ticker, 0) for ticker in market.tickers], dtype=float)

        # A transfer comes after its date's close.
        later = self.days.searchsorted(ordinals(ledger.flows), "right")
        size, self.tax = len(self.days), actions.field("tax")
        day = np.concatenate([fills.day, actions.day, later, np.arange(size)])
        flows = [flow.amount for flow in ledger.flows]
        moved = np.concatenate(
            [
                -self.shares * self.price - self.fee,
                self.paid - self.tax,
                flows,
                ledger.column("days", "interest") - ledger.column("days", "fees"),
            ]
        )
        self.cash = cash + np.bincount(day, moved, size + 1)[:size].cumsum()
        self.throughput = abs(cash) + np.bincount(day, np.abs(moved), size + 1)[:size].cumsum()

    def date(self, day: Any) -> dt.date:
        """The date of one of the ledger's days."""
        return dt.date.fromordinal(self.days[day])

    def blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some of the stocks ever held: their columns, and each day's closing shares and price."""
        col = np.concatenate([self.fills.col, self.actions.col])
        day = np.concatenate([self.fills.day, self.actions.day])
        change = np.concatenate([self.shares, self.after - self.before])
        ever = (np.bincount(col, minlength=len(self.opening)) | (self.opening != 0)).nonzero()[0]
        size = len(self.days)
        step = max(BLOCK_CELLS // size, 1)
        for first in range(0, len(ever), step):
            cols = ever[first : first + step]
            own = (col >= cols[0]) & (col <= cols[-1])
            cells = cols.searchsorted(col[own]) * size + day[own]
            changes = np.bincount(cells, change[own], size * len(cols)).reshape(-1, size)
            changes = changes.astype(float, copy=False)  # a count of nothing is of whole numbers
            changes[:, 0] += self.opening[cols]
            held = changes.cumsum(axis=1, out=changes).T
            yield cols, held, last_closes(self.market, cols).T.take(self.rows, axis=1).T
