"""An account's records."""

import datetime as dt
import json
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from bt_robust.errors import SettingError
from bt_robust.ledger.records import RECORDS, Fill, Ledger, revive
from bt_robust.ledger.state import Calibration, OpenOrder, State
from bt_robust.paper.setup import Setup
from bt_robust.paper.storage import database
from bt_robust.paper.storage.paths import HOME, home_of, relocated
from bt_robust.paper.storage.price_store import PriceStore
from bt_robust.serialization import plain

T = TypeVar("T")


@dataclass(frozen=True)
class Correction:
    """What the source changed in a stock's past, found after the close of ``date``.

    ``shares`` and ``cash`` are what the holding and the cash at that close changed by.
    """

    date: dt.date
    ticker: str
    detail: str
    shares: float = 0
    cash: float = 0.0


@dataclass(frozen=True)
class Change:
    """The settings that were changed after the close of ``date``, each as its old and new value.

    ``terms`` has the costs, lots and delisting rule that held until then, as :func:`encode` gives.
    """

    date: dt.date
    settings: dict[str, list[Any]]
    terms: dict[str, Any]


@dataclass(frozen=True)
class Payment:
    """A "dividend", "tax", "fee", "interest" or "transfer" that a broker's statement lists.

    ``amount`` is the signed change in the cash, and ``ticker`` is "" if it is of no stock.
    """

    date: dt.date
    kind: str
    ticker: str
    amount: float


_TABLES = RECORDS | {
    "reported": Fill,
    "payments": Payment,
    "corrections": Correction,
    "changes": Change,
}
_AS_JSON = ("rebalances", "changes")


class Store:
    """The tables of one open file. Nothing is kept until :meth:`commit`."""

    def __init__(self, connection: sqlite3.Connection, path: Path) -> None:
        self.db, self.path, self.prices = connection, path, PriceStore(connection)

    @classmethod
    @contextmanager
    def open(cls, path: Path, write: bool = False) -> Iterator["Store"]:
        """Open an account, and refuse it if its state and its records disagree."""
        with database.opened(path, write) as connection:
            store = cls(connection, path)
            store._check_balance()
            yield store

    @classmethod
    @contextmanager
    def glance(cls, path: Path) -> Iterator["Store"]:
        """Open it to read, without the checks whose cost grows with the account's age."""
        with database.opened(path, scan=False) as connection:
            yield cls(connection, path)

    def commit(self) -> None:
        """Keep what was written, and go on under the same lock."""
        self.db.execute("COMMIT")
        self.db.execute("BEGIN IMMEDIATE")

    def _parsed(self, parse: Callable[[], T]) -> T:
        try:
            return parse()
        except (ValueError, TypeError, KeyError, AttributeError, SettingError) as error:
            raise database.damaged(self.path, repr(error)) from error

    def get(self, name: str) -> Any:
        """A JSON document, or None."""
        row = self.db.execute("SELECT body FROM documents WHERE name = ?", (name,)).fetchone()
        return self._parsed(lambda: row and json.loads(row[0]))

    def put(self, name: str, body: Any) -> None:
        if body != self.get(name):  # a run with nothing to do leaves the file as it is
            self.db.execute(
                "INSERT OR REPLACE INTO documents VALUES (?, ?)", (name, json.dumps(body))
            )

    @property
    def setup(self) -> Setup:
        """The setup. If the account was moved, its paths are updated."""
        return self._parsed(lambda: Setup.from_json(relocated(self.get("setup"), self.path)))

    @setup.setter
    def setup(self, setup: Setup) -> None:
        self.put("setup", setup.to_json() | {HOME: home_of(self.path)})

    @property
    def state(self) -> State | None:
        """The state at the last close that was taken in, with any deposits since."""
        data = self.get("state")

        def parse() -> State:
            last = data["last_rebalance"] and dt.date.fromisoformat(data["last_rebalance"])
            orders = [OpenOrder(**order) for order in data["orders"]]
            bound = data.get("calibration") and Calibration(**data["calibration"])
            parts = {"orders": orders, "last_rebalance": last, "calibration": bound}
            return revive(State, data | parts)  # type: ignore[no-any-return]

        return None if data is None else self._parsed(parse)

    @state.setter
    def state(self, state: State) -> None:
        self.put("state", plain(state))

    @property
    def stated_span(self) -> tuple[dt.date, dt.date] | None:
        """The first and the last day whose payments come from statements, if any do."""
        days = self.get("stated_span")
        return days and (dt.date.fromisoformat(days[0]), dt.date.fromisoformat(days[1]))  # type: ignore[no-any-return]

    @stated_span.setter
    def stated_span(self, span: tuple[dt.date, dt.date] | None) -> None:
        self.put("stated_span", span and [*map(str, span)])

    @property
    def permits(self) -> list[bool]:
        """Whether the account has ever been allowed short sales, and loans."""
        may_short, may_borrow = self.get("margin") or (False, False)
        return [may_short or self.setup.settings.shorts, may_borrow]

    @property
    def cash(self) -> float:
        state = self.state
        if state is not None:
            return state.cash
        return math.fsum([self.setup.settings.cash, *(f.amount for f in self.records("flows"))])

    @property
    def value(self) -> float:
        """The holdings at the last close, and the cash."""
        row = self.db.execute("SELECT cash, value FROM days ORDER BY date DESC LIMIT 1").fetchone()
        cash, value = row or (0.0, 0.0)
        return float(value + (self.cash - cash))

    def add(self, kind: str, records: Iterable[Any]) -> None:
        """Append records to their table."""
        for record in records:
            row = (record.date, json.dumps(plain(record))) if kind in _AS_JSON else astuple(record)
            self.db.execute(f"INSERT INTO {kind} VALUES ({', '.join('?' * len(row))})", plain(row))

    def rewrite(self, kind: str, records: list[Any]) -> None:
        """Replace all records of a kind."""
        if records != self.records(kind):
            self.db.execute(f"DELETE FROM {kind}")
            self.add(kind, records)

    def append(self, ledger: Ledger) -> None:
        for kind in RECORDS:
            self.add(kind, getattr(ledger, kind))
        if ledger.on_margin:
            may_short, may_borrow = self.permits
            self.put("margin", [may_short or ledger.may_short, may_borrow or ledger.may_borrow])
        if ledger.rejected_orders:
            self.put("rejected_orders", (self.get("rejected_orders") or 0) + ledger.rejected_orders)

    def records(self, kind: str, after: dt.date | None = None) -> list[Any]:
        """The records of one kind, in the order they were added."""
        names = list(_TABLES[kind].__annotations__)
        columns = "body" if kind in _AS_JSON else ", ".join(names)
        query = f"SELECT {columns} FROM {kind} WHERE date > ? ORDER BY rowid"
        rows = self.db.execute(query, (str(after or ""),)).fetchall()

        def parse(row: Any) -> Any:
            fields = json.loads(row[0]) if kind in _AS_JSON else dict(zip(names, row, strict=True))
            return revive(_TABLES[kind], fields)

        return self._parsed(lambda: [parse(row) for row in rows])

    def ahead(self) -> list[Fill]:
        """The broker's fills since the last close, for which there are no prices yet."""
        state = self.state
        later = self.records("reported", state.date if state else None)
        return self.prices.converted_fills(sorted(later, key=lambda fill: fill.date))

    def ledger(self) -> Ledger:
        records: dict[str, Any] = {kind: self.records(kind) for kind in RECORDS}
        ledger = Ledger(**records, rejected_orders=self.get("rejected_orders") or 0)
        return replace(ledger, may_short=self.permits[0], may_borrow=self.permits[1])

    def warnings(self) -> list[str]:
        return [text for (text,) in self.db.execute("SELECT text FROM notices ORDER BY rowid")]

    def keep_new_warnings(self, texts: Iterable[str]) -> list[str]:
        """Record warnings, and give those that had not been given before."""
        insert = "INSERT OR IGNORE INTO notices VALUES (?)"
        return [text for text in texts if self.db.execute(insert, (text,)).rowcount]

    def _check_balance(self) -> None:
        """Check that the records add up to the state. SQLite checks only its own pages."""
        state = self.state or State(dt.date.min, self.cash)
        changes = self.db.execute(
            """SELECT ticker, TOTAL(shares), TOTAL(cash), TOTAL(ABS(cash)) FROM (
               SELECT ticker, shares, -shares * price - fee AS cash FROM fills UNION ALL
               SELECT ticker, shares_after - shares_before, cash - tax FROM actions UNION ALL
               SELECT NULL, 0, interest - fees FROM days WHERE interest != fees UNION ALL
               SELECT NULL, 0, amount FROM flows) GROUP BY ticker"""
        ).fetchall()
        opening = self.setup.settings.cash
        shares = {ticker: count for ticker, count, _, _ in changes}
        gap = opening + sum(row[2] for row in changes) - state.cash
        last = self.db.execute("SELECT MAX(date) FROM days").fetchone()[0] or str(dt.date.min)
        if (
            any(
                abs(shares.get(t, 0) - state.shares.get(t, 0)) > 1e-6 for t in shares | state.shares
            )
            or abs(gap) > 1e-11 * (opening + sum(row[3] for row in changes))
            or last != str(state.date)
        ):
            raise database.damaged(self.path, "its records do not add up to its cash and holdings")
