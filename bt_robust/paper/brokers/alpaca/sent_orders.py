"""The orders sent to the broker, and their table in the account's file, named ``tickets``."""

import datetime as dt
import hashlib
import zoneinfo
from dataclasses import astuple, dataclass, replace

from bt_robust.allocation.shares import whole_if_so
from bt_robust.paper.brokers.alpaca.client import Json
from bt_robust.paper.storage.store import Store
from bt_robust.serialization import plain

UNSENT = "unsent"
DROPPED = "(dropped by the account)"
FINAL = ("filled", "canceled", "expired", "rejected", "replaced", "done_for_day", "calculated")
"""Statuses after which a day order fills no further. Any other, known or not, counts as open."""


@dataclass(frozen=True)
class SentOrder:
    """An order sent after the close of ``date``. Sales have negative quantities."""

    client_id: str
    date: dt.date
    ticker: str
    shares: float
    limit_price: float | None = None
    status: str = UNSENT
    filled: float = 0
    price: float = 0.0
    filled_on: str | None = None
    detail: str = ""

    @property
    def is_open(self) -> bool:
        return self.status not in FINAL

    @property
    def side(self) -> tuple[str, bool]:
        """The ticker, and whether it is bought."""
        return self.ticker, self.shares > 0

    @property
    def allows_another(self) -> bool:
        """Whether more may be sent on this side before the next close."""
        return self.status == "filled" or (self.detail == DROPPED and not self.is_open)

    def updated(self, order: Json) -> "SentOrder":
        """A copy with the status and the fills that Alpaca's ``order`` shows."""
        sign, when = 1 if order["side"] == "buy" else -1, order["filled_at"]
        return replace(
            self,
            shares=whole_if_so(sign * order["qty"]),
            status=order["status"],
            filled=whole_if_so(sign * order["filled"]),
            price=order["price"],
            filled_on=when and str(when.astimezone(zoneinfo.ZoneInfo("America/New_York")).date()),
        )


def prefix(identity: str) -> str:
    """How the ids of an account's orders begin."""
    return f"btr-{identity}-"


def client_id(identity: str, date: dt.date, ticker: str, buying: bool, attempt: int) -> str:
    """The same id whenever the same order is worked out again, within Alpaca's 48 characters."""
    digest = hashlib.sha256(repr((ticker, buying, attempt)).encode()).hexdigest()
    return f"{prefix(identity)}{date:%Y%m%d}-{digest[:12]}"


def load(store: Store, date: dt.date) -> list[SentOrder]:
    """The orders sent after this close."""
    rows = store.db.execute("SELECT * FROM tickets WHERE date = ? ORDER BY rowid", (str(date),))
    return [SentOrder(row[0], date, *row[2:]) for row in rows]


def save(store: Store, order: SentOrder) -> None:
    store.db.execute(
        """INSERT INTO tickets VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?) ON CONFLICT (client_id)
           DO UPDATE SET (shares, status, filled, price, filled_on, detail) = (
           excluded.shares, excluded.status, excluded.filled, excluded.price,
           excluded.filled_on, excluded.detail)""",
        plain(astuple(order)),
    )
