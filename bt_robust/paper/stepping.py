"""Carrying an account over new bars, with the same Cerebro run as a backtest."""

import datetime as dt
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bt_robust.market import Market
from bt_robust.paper.store import Store
from bt_robust.research import Settings, StrategySpec, engine
from bt_robust.research.ledger import Ledger
from bt_robust.trading import MarketBroker
from bt_robust.trading.handover import State, capture, restore

DIVERGED = (
    "replaying the strategy up to {} gave other holdings than the account has, perhaps because its "
    "file changed; it carries on from the account's"
)


def step(
    store: Store,
    market: Market,
    spec: StrategySpec,
    settings: Settings,
    replay: bool,
    broker_class: Callable[..., MarketBroker] = MarketBroker,
) -> tuple[Ledger, State, list[str]]:
    """The records of the market's bars after the stored state, the new state, and any notices.

    Earlier bars only fill the lookback. With ``replay``, the strategy lives through them from the
    account's start, to regain whatever it remembers. Either way, the stored state then takes over.
    """
    state, last = store.state, market.dates[-1].date()
    since = settings.start or dt.date.min if state is None else state.date + dt.timedelta(days=1)
    flows: dict[dt.date, list[float]] = defaultdict(list)
    for flow in store.records("flows"):
        flows[flow.date].append(flow.amount)
    settings = replace(settings, cash=settings.cash + sum(flows.pop(dt.date.min, [])), end=None)
    if not replay:
        settings = replace(settings, start=max(since, settings.start or since))
    ended: list[State] = []
    notices: list[str] = []

    def after_bar(strategy: Any, day: dt.date) -> None:
        for amount in flows.get(day, ()):
            strategy.broker.cash += amount
        if state is not None and day == state.date:
            if replay and capture(strategy).shares != state.shares:
                notices.append(DIVERGED.format(day))
            restore(strategy, state)
        if day == last:
            ended.append(capture(strategy))

    return engine.run(market, spec, settings, since, after_bar, broker_class), ended[0], notices
