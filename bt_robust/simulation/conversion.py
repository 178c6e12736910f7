"""Bringing a run's prices and its benchmark into the account's currency."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from bt_robust.audit.replay import market_days
from bt_robust.errors import SettingError
from bt_robust.ledger.tape import UNIX_ORDINAL
from bt_robust.market import Market, ReadOptions
from bt_robust.market.conversion import converted, labelled
from bt_robust.market.currencies import whole
from bt_robust.market.findings import Finding, unsound
from bt_robust.simulation.result.benchmark import Benchmark, set_apart
from bt_robust.simulation.settings import Settings
from bt_robust.tickers import matched, matched_keys
from bt_robust.validate import listing


def in_account_currency(market: Market, settings: Settings) -> tuple[Market, Settings]:
    """The converted prices to trade, and the settings with the benchmark's converted levels.

    Prices that are in that currency already stay as they are, unless there is a table of rates.
    """
    market, benchmark = with_units(market, settings)
    currency, rates = settings.currency, settings.exchange_rates
    if currency is not None and (market.currency != currency or (rates and rates.pairs)):
        listed = market.listed.between(None, settings.end) if settings.end else market.listed
        market = converted(listed, currency, rates and rates.quotes)
    return market, replace(settings, benchmark=converted_benchmark(benchmark, market, settings))


def with_units(
    market: Market, settings: Settings, reading: ReadOptions | None = None, running: bool = False
) -> tuple[Market, Benchmark | None]:
    """:func:`set_apart`, with each ticker's currency as the settings state it.

    The prices of an account that is ``running`` may have lost a ticker that they name.
    """
    if settings.currency is None and settings.exchange_rates is not None:
        raise SettingError("exchange_rates needs the account's currency, such as --currency EUR")
    market, benchmark = set_apart(market, settings.benchmark, reading)
    if benchmark is not None and benchmark.among_prices and not running:
        check_not_held(benchmark, settings.holdings or ())
    units = settings.currencies or {}
    others = tuple(units) if running else (benchmark.name,) if benchmark else ()
    market = labelled(market, units, others)
    bare = [ticker for ticker in market.tickers if ticker not in market.currencies]
    if units and bare and not (settings.currency or market.currency):
        detail = f"--currencies does not name {listing(bare)}; give --currency and --exchange-rates"
        notes = dict.fromkeys([*market.notes, Finding("mixed-currencies", "", "", detail)])
        market = replace(market, notes=tuple(notes))
    return market, benchmark


def check_not_held(benchmark: Benchmark, holdings: Iterable[str]) -> None:
    """Refuse a holding that was taken out of the prices to be the benchmark."""
    if benchmark.name in matched(holdings, [benchmark.name]):
        raise SettingError(
            f"{benchmark.name} is the benchmark, so it cannot be held; to hold it too, give the "
            "benchmark as a file of its prices"
        )


def converted_benchmark(
    benchmark: Benchmark | None, market: Market, settings: Settings
) -> Benchmark | None:
    """The benchmark in the account's currency, or with a warning if it is in another."""
    if benchmark is None:
        return None
    stated = matched_keys(settings.currencies or {}, [benchmark.name])
    unit = benchmark.currency if benchmark.converted else stated.get(benchmark.name)
    unit = unit or benchmark.currency or stated.get("*")
    units = {market.currencies.get(ticker) for ticker in market.tickers}
    home = settings.currency or market.currency or (units.pop() if len(units) == 1 else None)
    if not (unit and home) or whole(unit)[0] == whole(home)[0]:
        return benchmark
    days = (np.array(benchmark.days) - UNIX_ORDINAL).astype("datetime64[D]")
    levels = Market.from_arrays(days, [benchmark.name], {"close": np.c_[list(benchmark.values)]})
    rates = settings.exchange_rates
    levels = converted(
        replace(levels, currencies={benchmark.name: unit}), whole(home)[0], rates and rates.quotes
    )
    faults = [line for line in unsound(levels.notes) if line not in benchmark.doubts]
    benchmark = replace(benchmark, doubts="; ".join(filter(None, [*faults, benchmark.doubts])))
    if levels.currency is None:
        return benchmark
    days, values = market_days(levels).tolist(), levels.close.iloc[:, 0].tolist()
    return replace(benchmark, days=days, values=values, currency=levels.currency, converted=True)
