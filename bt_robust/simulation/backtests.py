"""``backtest``: one strategy over one history."""

import datetime as dt
import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bt_robust import audit, durations, validate
from bt_robust.allocation import lot_of
from bt_robust.allocation.shares import in_lots, tidy
from bt_robust.audit.replay import market_days
from bt_robust.errors import DataError, SettingError
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.holdings import opening_entries, read_holdings
from bt_robust.ledger.margin import Margin
from bt_robust.ledger.records import BORROWED, AppliedAction, Ledger
from bt_robust.ledger.state import State
from bt_robust.market import Market, load_market
from bt_robust.market.load import Source
from bt_robust.simulation.conversion import in_account_currency
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.result.backtest_result import BacktestResult
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.simulation.settings import Settings, apply_options
from bt_robust.simulation.spec import StrategySpec
from bt_robust.tickers import matched_keys

_log = logging.getLogger("bt_robust")


def backtest(
    prices: Source,
    strategy: Any = "moving-window",
    settings: Settings | None = None,
    **options: Any,
) -> BacktestResult:
    """Run a strategy over a history of prices, and audit its books.

    Built-in and stateless strategies step through arrays, unless ``engine="backtrader"`` asks for
    Cerebro.

    Args:
        prices: A :class:`Market`, or anything else that :func:`load_market` reads.
        strategy: A built-in name, by default "moving-window". It may also be a :class:`Plan`, a
            :class:`Policy`, a Backtrader strategy class, "FILE:Class", a :class:`StrategySpec`, or
            a pair of one of these and a dict of its parameters.
        settings: The :class:`Settings`. By default there is 1,000,000 in cash, lots are single
            shares, and trading is free.
        **options: Each is a setting, such as ``cash=10_000``, ``commission=0.001`` or
            ``market="idx"`` (see :meth:`Settings.changed`), or else a parameter of the strategy,
            such as ``risk_aversion=50``. They override ``settings``.

    Returns:
        A :class:`BacktestResult`, with the ledger and every figure that follows from it.

    Example:
        Five shares of A gain 10 each, and ten shares of B lose 1 each.

        >>> import pandas as pd
        >>> from bt_robust import backtest
        >>> closes = {"A": [100, 100, 110], "B": [50, 50, 49]}
        >>> prices = pd.DataFrame(closes, pd.bdate_range("2024-01-08", periods=3))
        >>> result = backtest(prices, "equal-weight", lookback=0, cash=1_000)
        >>> result.capital_gain, result.final_value
        (40.0, 1040.0)
    """
    spec, settings = apply_options(strategy, settings, options)
    market, settings, notes = common_period(
        load_market(prices, run_from=settings.start), [spec], settings
    )
    return BacktestResult(spec, settings, market, run_ledger(market, spec, settings), notes)


def run_ledger(market: Market, spec: StrategySpec, settings: Settings) -> Ledger:
    """The audited ledger of a run, on the market and settings that :func:`common_period` gave."""
    entries = _opening_entries(market, settings)
    since = settings.start or dt.date.min
    ledger = engine.run(market, spec, settings, since, prepare=lambda it: it.open_with(entries))
    check_ledger(ledger, market, spec, settings, State(dt.date.min, settings.cash))
    return ledger


def _opening_entries(market: Market, settings: Settings) -> list[AppliedAction]:
    if not settings.holdings:
        return []
    day = market.dates[market.dates.searchsorted(pd.Timestamp(settings.start or market.dates[0]))]
    closes, rates = market.last_close.loc[day].to_dict(), market.rates.loc[day].to_dict()
    return opening_entries(
        settings.holdings, settings.lot_size, day.date(), closes, rates, settings.cash
    )


def starting_on(day: dt.date, market: Market, settings: Settings) -> Settings:
    """Settled ``settings`` with a later start. The holdings follow the splits in between."""
    growth = (market.splits * market.rights).loc[pd.Timestamp(settings.start) : pd.Timestamp(day)]
    ratios, held = growth.iloc[1:].prod(), {}
    for ticker, (shares, cost) in (settings.holdings or {}).items():
        unit, ratio = min(lot_of(settings.lot_size, ticker), 1), float(ratios[ticker])
        held[ticker] = (
            tidy(math.copysign(in_lots(abs(shares) * ratio, unit), shares)),
            cost and cost / ratio,
        )
    return replace(settings, start=day, holdings=held)


def check_ledger(
    ledger: Ledger,
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    opening: State,
    simulated: bool = True,
    dividends: bool = True,
) -> None:
    """Audit the records that follow an ``opening`` state, and log the routine changes to orders."""
    audit.check_books(
        ledger,
        market,
        opening.cash,
        opening.shares,
        # A user's class may set the broker's fees, or trade at limits and stops.
        costs=settings.costs if spec.is_plan else None,
        borrows=opening.cash < 0 or any(note.startswith(BORROWED) for note in ledger.notes),
        simulated=simulated,
        dividends=dividends,
    )
    audit.check_nights(ledger, market, CashRate.of(settings.cash_rate), settings, opening)
    if simulated:
        audit.check_margin(ledger, market, settings, opening)
    if ledger.events and _log.isEnabledFor(logging.INFO):
        counts = Counter(event.kind for event in ledger.events)
        _log.info("%s: orders %s", spec.name, ", ".join(f"{k} {n}" for k, n in counts.items()))


def common_period(
    market: Market, specs: Sequence[StrategySpec], settings: Settings
) -> tuple[Market, Settings, tuple[str, ...]]:
    """Settle the dates that these strategies share.

    Gives the prices up to ``settings.end``, in the account's currency and without any benchmark,
    the settings with ``start`` moved to the first day on which all can decide, and a note if that
    is later than was asked.
    """
    validate.number("cash", settings.cash, strict=not settings.holdings)
    market, settings = in_account_currency(market, settings)
    if settings.end is not None:
        market = market.between(None, settings.end)
    settings = with_lots_matched(settings, market)
    check_lots(settings, market)
    Margin.of(settings).check_names(market.tickers)
    dates, days = market.dates, market_days(market)
    for spec in specs:
        durations.check("lookback", spec.lookback, 0)
    longest = max((spec.lookback for spec in specs), key=lambda n: durations.first_full(n, days))
    lookback, length = durations.first_full(longest, days), durations.words(longest)
    if len(dates) <= lookback:
        raise DataError(
            f"the history is too short: a lookback of {length} needs "
            f"{'more' if isinstance(longest, str) else lookback + 1} dates, and there are "
            f"{len(dates)} up to {dates[-1].date()}; lower --lookback or give more prices"
        )
    own = [spec.value("start") for spec in specs if spec.rebalances]
    starts = [validate.day("start", day) for day in (settings.start, *own) if day is not None]
    first = dates.searchsorted(pd.Timestamp(max(starts))) if starts else lookback
    if first == len(dates):
        raise SettingError(f"start ({max(starts)}) is after the last price ({dates[-1].date()})")
    start = dates[max(first, lookback)].date()
    end, benchmark = dates[-1].date(), settings.benchmark
    if (
        isinstance(benchmark, Benchmark)
        and start < end
        and (benchmark.last <= start or benchmark.first >= end)
    ):
        raise DataError(
            f"the benchmark runs from {benchmark.first} to {benchmark.last}, and the backtest from "
            f"{start} to {end}"
        )
    late = f"trading starts on {start}, the first day with a lookback of {length}"
    settings = replace(settings, start=start)
    if settings.holdings:
        held = read_holdings(settings.holdings, settings.lot_size, market.tickers)
        settings = replace(settings, holdings=held)
    notes = [late] if first < lookback else []
    if settings.adjusted and all(spec.is_plan for spec in specs):
        notes.append("adjusted has no effect, because only a Backtrader class reads the feeds")
    return market, settings, tuple(notes)


def with_lots_matched(settings: Settings, market: Market) -> Settings:
    """The settings, with the tickers in ``lot_size`` spelt as in the prices."""
    if not isinstance(settings.lot_size, dict):
        return settings
    return replace(settings, lot_size=matched_keys(settings.lot_size, market.tickers))


def check_lots(settings: Settings, market: Market) -> None:
    """Refuse lots for tickers that do not exist, which are most likely misspelt."""
    lots = settings.lot_size
    named = matched_keys(lots, market.tickers) if isinstance(lots, dict) else {}
    if unknown := [ticker for ticker in named if ticker != "*" and ticker not in market.close]:
        raise SettingError(f"lot_size names {validate.listing(unknown)}, which has no prices")
