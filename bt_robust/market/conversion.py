"""Converting a Market into one currency. This is the only place where prices are converted.

A moving rate must not hide a flat price or look like a split. So the data checks, the screen,
locked price limits and a paper account's check for restated prices all read ``Market.listed``.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from bt_robust.errors import DataError, SettingError
from bt_robust.market.currencies import SHARED_SIGNS, unit_of, whole
from bt_robust.market.findings import Finding
from bt_robust.market.model import PRICES, Conversion, Market
from bt_robust.tickers import matched_keys
from bt_robust.validate import listing

STALE_DAYS = 7
"""A rate that is older than this many calendar days is still used, with a warning."""
JUMP = 1.25
"""A rate that changes by more than this factor from one bar to the next draws a warning."""

Quotes = Callable[[str, str], pd.DataFrame]
"""Gives by date the ``rate`` of one currency in another, and when it was ``quoted``."""


def labelled(
    market: Market, units: Mapping[str, str] | None, others: tuple[str, ...] = ()
) -> Market:
    """The market with these ``units`` by ticker in place of what the source said.

    "*" stands for the tickers that neither names clearly. ``units`` may also name the ``others``.
    If that changes anything, any conversion is undone.
    """
    listed, tickers = market.listed, market.tickers
    if not units:
        return market
    named = matched_keys(matched_keys(units, others), tickers)
    signs = {note.ticker for note in listed.notes if note.kind == "currency-sign"}
    unclear = [t for t, unit in listed.currencies.items() if t in signs or unit_of(unit) is None]
    if "*" in units:
        named = dict.fromkeys(unclear, units["*"]) | named
    known = {**listed.currencies, **named}
    unknown = [name for name in named if name not in ("*", *tickers, *others)]
    if unknown and not market.currency and (bare := [t for t in tickers if t not in known]):
        raise SettingError(
            f"currencies names {listing(unknown)}, which has no prices, and does not name "
            f"{listing(bare)}; correct the spelling, or name every ticker"
        )
    found = {t: unit for t in tickers if (unit := known.get(t) or units.get("*"))}
    notes = tuple(n for n in listed.notes if not (n.kind == "currency-sign" and n.ticker in named))
    if found.items() <= market.currencies.items() and len(notes) == len(listed.notes):
        return market
    return replace(listed, currencies=found, notes=notes)


def converted(listed: Market, currency: str, quotes: Quotes | None) -> Market:
    """The market in ``currency``, from the first date on which every price has a rate.

    A ticker of unknown currency is taken to be in that one. Without ``quotes``, a market that needs
    them stays as it is, with a finding.
    """
    _refuse_unclear_signs(listed, currency)
    units = {ticker: listed.currencies.get(ticker) or currency for ticker in listed.tickers}
    users: dict[str, list[str]] = {}
    for ticker, unit in units.items():
        users.setdefault(whole(unit)[0], []).append(ticker)
    users.pop(currency, None)
    if odd := [unit for unit in users if unit_of(unit) is None]:
        raise SettingError(
            f"the currency of {listing(users[odd[0]])} is given as {odd[0]!r}; give its code with "
            f"--currencies, such as {users[odd[0]][0]}=USD"
        )
    notes = listed.notes
    if quotes and not users and units.keys() - listed.currencies.keys():
        detail = f"none is used, as every stock is taken to be in {currency}; see --currencies"
        notes = (*notes, Finding("exchange-rate", "", "", detail))
    listed = replace(listed, currencies=units, notes=notes)
    if users and quotes is None:
        return _unconverted(listed, currency, users)
    series = {each: quotes(each, currency) for each in users if quotes}
    for each, tickers in users.items():
        listed = _from_first_rate(listed, tickers, series[each].index[0], each + currency)
    known = {each: table.reindex(listed.dates, method="ffill") for each, table in series.items()}
    market = at_rates(listed, currency, {each: table["rate"] for each, table in known.items()})
    faults = (n for each, table in known.items() for n in rate_faults(table, each + currency))
    return replace(market, notes=(*market.notes, *faults))


def at_rates(listed: Market, currency: str, series: Mapping[str, pd.Series]) -> Market:
    """The market in ``currency``. ``series`` has each other currency's rates by date."""
    daily = {each: s.reindex(listed.dates, method="ffill").to_numpy() for each, s in series.items()}
    values = np.ones(listed.close.shape)
    for col, ticker in enumerate(listed.tickers):
        own, size = whole(listed.currencies.get(ticker) or currency)
        values[:, col] = size if own == currency else size * daily[own]
    # A rate is unknown only before its stock's first price.
    rates = pd.DataFrame(np.nan_to_num(values, nan=1.0), listed.dates, listed.close.columns)
    money = {name: getattr(listed, name) * rates for name in (*PRICES, "dividends", "delistings")}
    notes = tuple(note for note in listed.notes if note.kind not in ("minor-unit", "unconverted"))
    return replace(listed, **money, notes=notes, conversion=Conversion(currency, listed, rates))


def _refuse_unclear_signs(listed: Market, currency: str) -> None:
    for note in listed.notes:
        if note.kind == "currency-sign" and currency in SHARED_SIGNS[note.detail[0]]:
            raise SettingError(
                f"the prices of {note.ticker} bear the sign {note.detail[0]}, which may be "
                f"{listed.currencies[note.ticker]} or {currency}; say which with --currencies "
                f"{note.ticker}={currency}"
            )


def _unconverted(listed: Market, currency: str, users: dict[str, list[str]]) -> Market:
    detail = "; ".join(f"{listing(tickers, 2)} in {unit}" for unit, tickers in users.items())
    note = Finding("unconverted", "", "", f"{detail}; give --exchange-rates for {currency}")
    return replace(listed, notes=(note, *(n for n in listed.notes if n.kind != note.kind)))


def _from_first_rate(listed: Market, tickers: list[str], first: pd.Timestamp, pair: str) -> Market:
    """Without the dates on which these tickers have prices that only a later rate could convert."""
    early = listed.close.loc[listed.dates < first].reindex(columns=tickers)
    if early.isna().all(axis=None):
        return listed
    if first > listed.dates[-1]:
        raise DataError(
            f"the first {pair} rate is of {first.date()}, and the prices end on "
            f"{listed.dates[-1].date()}; give earlier exchange rates"
        )
    detail = f"{pair} begins on {first.date()}, so the {len(early)} earlier dates are left out"
    listed = listed.between(first)
    return replace(listed, notes=(*listed.notes, Finding("exchange-rate", "", "", detail)))


def rate_faults(table: pd.DataFrame, pair: str) -> Iterator[Finding]:
    """Findings on the rates of a market's dates, each dated by its last occurrence."""
    ages = (table.index - pd.DatetimeIndex(table["quoted"])).days
    if len(stale := table.index[ages > STALE_DAYS]):
        detail = (
            f"the last {pair} rate was over {STALE_DAYS} days old on {len(stale)} dates up to this "
            f"one, and at most {np.nanmax(ages):.0f} days old"
        )
        yield Finding("exchange-rate", "", str(stale[-1].date()), detail)
    moves = table["rate"] / table["rate"].shift()
    for day, move in moves[(moves > JUMP) | (moves < 1 / JUMP)].items():
        detail = f"{pair} moves by {move - 1:+.0%}; if that is not real, correct the rates"
        yield Finding("exchange-rate", "", str(day.date()), detail)
