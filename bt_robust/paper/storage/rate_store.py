"""The exchange rates that an account acted on, which stay."""

import json
import sqlite3
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bt_robust.ledger.records import Fill
from bt_robust.market import Market
from bt_robust.market.conversion import at_rates
from bt_robust.market.currencies import whole

DOCUMENT = "exchange"


@dataclass(frozen=True)
class StoredRates:
    """The account's ``currency``, the ``units`` of its tickers, and other currencies' ``rates``.

    A rate is the price in ``currency``, and holds from its date until the next one.
    """

    currency: str
    units: dict[str, str]
    rates: dict[str, pd.Series]

    @classmethod
    def read(cls, db: sqlite3.Connection) -> "StoredRates | None":
        """None for an account that has no stated currency."""
        row = db.execute("SELECT body FROM documents WHERE name = ?", (DOCUMENT,)).fetchone()
        if row is None:
            return None
        data = json.loads(row[0])
        rates = {
            currency: pd.Series(values, pd.DatetimeIndex(days).as_unit("ns"))
            for currency, (days, values) in data["rates"].items()
        }
        return cls(data["currency"], data["units"], rates)

    def to_json(self) -> Any:
        changes = {each: rates[rates != rates.shift()] for each, rates in self.rates.items()}
        rates = {
            currency: [series.index.strftime("%Y-%m-%d").tolist(), series.tolist()]
            for currency, series in changes.items()
        }
        return {"currency": self.currency, "units": self.units, "rates": rates}

    def market(self, listed: Market) -> Market:
        """The ``listed`` prices in the account's currency."""
        return at_rates(replace(listed, currencies=self.units), self.currency, self.rates)

    def fill(self, fill: Fill) -> Fill:
        """A fill at its listing's own price, with that price in the account's currency."""
        own, size = whole(self.units.get(fill.ticker, self.currency))
        rate = 1.0 if own == self.currency else self.rates[own].asof(pd.Timestamp(fill.date))
        return replace(fill, price=fill.price * (size * float(rate)))
