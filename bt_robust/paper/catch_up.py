"""Carrying an account from its last close over new bars, with the same run as a backtest."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bt_robust.ledger.account import Account
from bt_robust.ledger.records import PLANNED, Fill, Ledger
from bt_robust.ledger.state import State
from bt_robust.market import Market
from bt_robust.paper.store import Store
from bt_robust.simulation import Settings, StrategySpec, engine
from bt_robust.simulation.backtests import check_ledger
from bt_robust.simulation.resuming import capture, restore

DIVERGED = (
    "replaying the strategy up to {} gave other holdings than the account has, perhaps because its "
    "file changed; it carries on from the account's"
)


def catch_up(
    store: Store,
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    broker_fills: Sequence[Fill] | None = None,
) -> tuple[Ledger, State, list[str]]:
    """The records of the market's bars after the stored state, the new state, and any notices.

    For a stateless strategy, earlier bars only fill the lookback. Any other lives through them
    from the account's start, to regain whatever it remembers. Either way, the stored state then
    takes over. ``broker_fills`` is as for :func:`engine.run`.
    """
    state, last, replay = store.state, market.dates[-1].date(), not spec.stateless
    since = settings.start or dt.date.min if state is None else state.date + dt.timedelta(days=1)
    flows: dict[dt.date, float] = defaultdict(float)
    stored = store.records("flows")
    for flow in stored:
        flows[flow.date] += flow.amount * (flow.kind != PLANNED)  # a replay makes those itself
    opening = state or State(dt.date.min, settings.cash + flows[dt.date.min])
    settings = replace(settings, cash=settings.cash + flows[dt.date.min], end=None)
    if not replay:
        settings = replace(settings, start=max(since, settings.start or since))
    ended: list[State] = []
    notices: list[str] = []

    def after_bar(strategy: Any, account: Account) -> None:
        day = account.tape.date
        if state is not None and day <= state.date:
            # The stored transfers include those that a replayed strategy has just made again.
            again = [flow.amount for flow in account.flows if flow.date in (day, dt.date.min)]
            account.flows.clear()
            account.cash += flows.get(day, 0.0) - sum(again)
            account.deposited += flows.get(day, 0.0) - sum(again)
        if state is not None and day == state.date:
            if replay and account.state().shares != state.shares:
                notices.append(DIVERGED.format(day))
            restore(strategy, account, state)
            account.deposited = sum(f.amount for f in stored if f.date > dt.date.min)
        if day == last:
            ended.append(capture(strategy, account))

    ledger = engine.run(market, spec, settings, since, after_bar, broker_fills)
    fills = ledger.fills if broker_fills is None else [f for f in broker_fills if f.date >= since]
    simulated = broker_fills is None
    check_ledger(replace(ledger, fills=fills), market, spec, settings, opening, simulated)
    return ledger, ended[-1], notices + ledger.notes
