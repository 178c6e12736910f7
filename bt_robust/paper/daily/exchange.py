"""Converting an account's new prices. The rates up to its last close stay as they were."""

import datetime as dt
from dataclasses import replace

import pandas as pd

from bt_robust.errors import SettingError, StalePricesError
from bt_robust.market import Market
from bt_robust.market.conversion import converted, rate_faults
from bt_robust.market.findings import unsound
from bt_robust.paper.storage.rate_store import DOCUMENT, StoredRates
from bt_robust.paper.storage.store import Store
from bt_robust.simulation import Settings


def convert(
    store: Store, settings: Settings, listed: Market, today: dt.date | None = None
) -> tuple[Market, list[str]]:
    """Store the rates. Gives the converted market, and warnings on new rates up to ``today``."""
    currency, source, state = settings.currency, settings.exchange_rates, store.state
    old = StoredRates.read(store.db) if state else None
    if old is not None and old.currency != currency:
        raise SettingError(f"the account's books are in {old.currency}, so that cannot be changed")
    if currency is None:
        return listed, []
    was = {t: old.units[t] if old else currency for t in store.prices.digests()}
    for ticker, unit in was.items():
        if (now := listed.currencies.get(ticker, unit)) != unit:
            raise SettingError(
                f"{ticker} is booked in {unit}, and is now said to be in {now}; give its prices in "
                f"{unit}, or correct that with --currencies {ticker}={unit}"
            )
    last, tables = pd.Timestamp(state.date) if state else None, dict[str, pd.DataFrame]()

    def quotes(base: str, quote: str) -> pd.DataFrame:
        if source is None:
            raise SettingError(f"there are prices in {base}, so give --exchange-rates for {quote}")
        table = source.quotes(base, quote)
        tables[base] = (
            _followed(old.rates[base], table, last) if old and base in old.rates else table
        )
        return tables[base]

    market = converted(replace(listed, currencies={**was, **listed.currencies}), currency, quotes)
    left_out = [note for note in market.notes if note.kind == "exchange-rate" and not note.date]
    if last and (listed.dates.difference(market.dates) > last).any() and left_out:
        raise StalePricesError(
            f"{left_out[-1]}, and nothing was traded; give rates from {last.date()} on"
        )
    rates = (old.rates if old else {}) | {base: table["rate"] for base, table in tables.items()}
    units = (old.units if old else was) | dict(market.currencies)
    store.put(DOCUMENT, StoredRates(currency, units, rates).to_json())

    dates = market.dates[market.dates <= pd.Timestamp(today or market.dates[-1])]
    first = last + pd.Timedelta(days=1) if last else pd.Timestamp(settings.start or dates.max())
    since = dates[max(dates.searchsorted(first) - 1, 0) :]  # from the bar before, to see a jump
    found = [
        finding
        for base, table in tables.items()
        for finding in rate_faults(table.reindex(since, method="ffill"), base + currency)
        if finding.date >= str(first.date())
    ]
    notes = tuple(note for note in market.notes if note.kind != "exchange-rate")
    return replace(market, notes=notes), unsound(found if last else left_out + found)


def _followed(old: pd.Series, new: pd.DataFrame, last: pd.Timestamp) -> pd.DataFrame:
    """The ``old`` rates up to ``last``, and the ``new`` ones for all other dates."""
    old, after = old.loc[:last], last + pd.Timedelta(days=1)
    if old.empty:
        return new
    kept = pd.DataFrame({"rate": old, "quoted": old.index})
    later = new.reindex(new.index[new.index > after].union([after]), method="ffill").dropna()
    return pd.concat([new[new.index < old.index[0]], kept, later])
