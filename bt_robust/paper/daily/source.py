"""Loading an account's prices, from a source that may have dropped some of its stocks."""

import datetime as dt
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bt_robust.errors import FetchError, StalePricesError
from bt_robust.market import Market, ReadOptions, load_market
from bt_robust.market.actions.user_file import listed_actions
from bt_robust.market.load import Source, open_prices
from bt_robust.market.model import NEUTRAL
from bt_robust.market.yahoo.download import UNKNOWN
from bt_robust.market.yahoo.symbol_lists import symbols_of
from bt_robust.paper.setup import Setup
from bt_robust.simulation.result.benchmark import chosen_of
from bt_robust.sources import YAHOO
from bt_robust.tickers import matched


def prices_of(
    setup: Setup,
    known: Collection[str] = (),
    held: Collection[str] = (),
    instead: Source | None = None,
    allow_missing: bool = False,
) -> Market:
    """Those of the account's tickers that the source has, retired ones too.

    ``known`` are those that it has had prices of. Yahoo is asked for a retired one while ``held``.
    """
    source, leaving = setup.prices if instead is None else instead, {*setup.retired} & {*held}
    reading = replace(setup.reading, former=tuple(known))
    if isinstance(source, str) and source.startswith(YAHOO):
        symbols = list(dict.fromkeys([*symbols_of(source.removeprefix(YAHOO)), *sorted(leaving)]))
        market = _fetched(symbols, known, reading, allow_missing, setup.settings.start)
    else:
        market = load_market(source, reading)
    chosen = [
        t for t in matched(setup.tickers or market.tickers, market.tickers) if t in market.close
    ]
    if chosen:
        chosen = list({*chosen, *(t for t in setup.retired if t in market.close)})
    everyone = market.tickers
    if len(chosen) < len(everyone):
        market = chosen_of(market, chosen or setup.tickers, setup.settings.benchmark)
    if reading.actions and (gone := {*known} - {*everyone}):
        listed = listed_actions(reading.actions, [*known, *everyone], reading, [])
        for date, ticker, action, payout in listed:
            if action == "delisting" and ticker in gone:
                market = _with_delisting(market, ticker, date, payout)
    return market


def _fetched(
    symbols: list[str],
    known: Collection[str],
    reading: ReadOptions,
    allow_missing: bool,
    start: dt.date | None,
) -> Market:
    try:
        return open_prices(YAHOO + ",".join(symbols), reading, run_from=start)
    except FetchError as error:
        rest = [symbol for symbol in symbols if symbol not in error.failures]
        dropped = all(t in known and why.startswith(UNKNOWN) for t, why in error.failures.items())
        if not (rest and (allow_missing or dropped)):
            raise StalePricesError(
                f"{error}\nNothing was traded; try again, or pass --allow-missing"
            ) from error
        reading = replace(reading, former=(*known, *symbols))
        return open_prices(YAHOO + ",".join(rest), reading, run_from=start)


def _with_delisting(market: Market, ticker: str, date: np.datetime64, payout: float) -> Market:
    """The market, with a column added for a stock that has a delisting but no prices."""
    if date > market.dates[-1]:
        return market
    columns = market.close.columns.union([ticker])
    tables = {
        name: getattr(market, name).reindex(columns=columns, fill_value=neutral)
        for name, neutral in NEUTRAL.items()
    }
    tables["delistings"].loc[market.dates[market.dates >= date][0], ticker] = payout
    return replace(market, **tables)
