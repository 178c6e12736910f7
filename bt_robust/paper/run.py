"""One run of an account."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bt_robust import audit, durations
from bt_robust.errors import DataError
from bt_robust.ledger.records import RECORDS, Ledger
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import Market
from bt_robust.market.checks import currency_mix
from bt_robust.market.findings import SERIOUS, unsound
from bt_robust.paper import price_checks
from bt_robust.paper.catch_up import catch_up
from bt_robust.paper.setup import Setup, bars_needed
from bt_robust.paper.store import Store
from bt_robust.simulation import Settings, StrategySpec, user_code
from bt_robust.simulation.backtests import common_period
from bt_robust.simulation.benchmark import Benchmark
from bt_robust.simulation.serialization import fields_of, plain

if TYPE_CHECKING:
    from bt_robust.paper.alpaca.order_sync import OrderSync


@dataclass(frozen=True)
class RunReport:
    """What one run did.

    ``date`` is the account's last close, ``new`` has the records of the bars taken in, and
    ``orders`` are those for the next open. ``tickets`` are the orders at an outside broker.
    """

    date: dt.date | None
    cash: float
    value: float
    new: Ledger
    orders: list[OpenOrder]
    notices: list[str]
    dry_run: bool = False
    tickets: list[Any] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """Everything as JSON data."""
        found = {name: value for name, value in fields_of(self).items() if name != "new"}
        return dict(plain(found | {kind: getattr(self.new, kind) for kind in RECORDS}))


def advance(
    store: Store,
    market: Market,
    today: dt.date,
    tolerance: price_checks.Tolerance,
    sync: "OrderSync | None",
) -> tuple[Ledger, list[str]]:
    """Take in the market's bars up to ``today``. Gives their records and any notices."""
    setup, state = store.setup, store.state
    if state is not None and state.date >= (setup.settings.end or dt.date.max):
        return Ledger(), [f"the account ended on {state.date}"]
    setup, market = setup.refreshed(market, state.date if state else None)
    store.setup = setup
    price_checks.check_age(market, today, tolerance)
    spec = StrategySpec.of(setup.strategy)
    needed = bars_needed(spec, setup.settings)
    known = market.dates[market.dates <= pd.Timestamp(today)]
    notices = _code_notices(store, spec)
    if isinstance(setup.settings.benchmark, Benchmark):
        notices += setup.settings.benchmark.warnings(known[:0])
    if state is None:
        if not len(known) or known[-1].date() < (setup.settings.start or dt.date.min):
            return Ledger(), [
                f"the account starts on {setup.settings.start or market.dates[0].date()}"
            ]
        settings, late = _opening(store, setup, spec, market, known[-1].date())
        notices += late
        new = known[known >= pd.Timestamp(settings.start)]
        past = known[known < new[0]][-needed if needed else 0 :]
        before = market.close.loc[past[-1]] if len(past) else pd.Series()
        store.prices.add(market, past, market.tickers)
        store.prices.add_last_before(market, (past if len(past) else new)[0])
    else:
        settings, new = setup.settings, known[known > pd.Timestamp(state.date)]
        notices += price_checks.review_history(store, market, tolerance)
        if not len(new):
            return Ledger(), notices
        before = store.prices.market(2).close.iloc[-1]
        if joined := sorted(set(market.tickers) - set(store.prices.digests())):
            store.prices.add(market, store.prices.dates(), joined)
    if not tolerance.allow_missing:
        price_checks.check_complete(market, before, new, set(state.shares if state else ()))

    store.prices.add(market, new, market.tickers)
    price_checks.apply_late_actions(store, market, new)
    ours, seen = store.prices.digests(), price_checks.digests(market, store.prices.dates())
    store.prices.set_digests({ticker: seen[ticker] for ticker in ours if ticker in seen})
    window = store.prices.market(needed and needed + len(new))
    if sync is None:
        ledger, store.state, more = catch_up(store, window, spec, settings)
    else:
        ledger, store.state, more = sync.catch_up(window, spec, settings)
    store.append(ledger)
    first = str(new[0].date())
    confirmed = {(n.ticker, n.date) for n in market.notes if n.kind == "confirmed-jump"}
    jumps = [
        str(found)
        for found in (*market.notes, *window.findings)
        if found.kind in SERIOUS
        and first <= found.date <= str(new[-1].date())
        and (found.ticker, found.date) not in confirmed
    ]
    notices += unsound([*market.notes, *currency_mix(market)])
    if ledger.rebalances:  # the account's result keeps these, so they are not stored
        notices += settings.costs.doubts()
        notices += audit.plan_doubts(Ledger(rebalances=ledger.rebalances[-1:]), window)
    return ledger, notices + store.notify([*more, *jumps])


def _opening(
    store: Store, setup: Setup, spec: StrategySpec, market: Market, latest: dt.date
) -> tuple[Settings, list[str]]:
    """Fix the account's first day: its ``start``, or else the latest bar of its first run."""
    start = setup.settings.start if setup.broker == "simulated" else None  # a broker has no past
    asked = replace(setup.settings, start=start or latest, end=None)
    _, settled, notes = common_period(market, [spec], asked)
    if settled.start is None or settled.start > latest:
        raise DataError(
            f"the history up to {latest} is too short for a lookback of "
            f"{durations.words(spec.lookback)}; the account can start on {settled.start}"
        )
    settings = replace(setup.settings, start=settled.start)
    store.setup = replace(setup, settings=settings)
    return settings, list(notes)


def _code_notices(store: Store, spec: StrategySpec) -> list[str]:
    if spec.source is None:
        return []
    digest, before = user_code.digest_of(spec.source), store.get("strategy_digest")
    store.put("strategy_digest", digest)
    if before in (None, digest):
        return []
    return store.notify(
        [f"{spec.file} has changed (now {digest[:12]}); the new code decides from here"]
    )
