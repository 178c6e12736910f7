"""Carrying an account from its last close over new bars, with the same run as a backtest."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from bt_robust.ledger.account import Account
from bt_robust.ledger.records import OPENING, PLANNED, AppliedAction, Ledger
from bt_robust.ledger.state import Calibration, State
from bt_robust.market import Market
from bt_robust.paper.corrections.books import on_bars
from bt_robust.paper.storage.store import Store
from bt_robust.rebalancing.rebalancer import UNREACHED
from bt_robust.simulation import StrategySpec
from bt_robust.simulation.backtests import check_ledger
from bt_robust.simulation.drivers import engine
from bt_robust.simulation.drivers.resuming import Running

LIFE = 5
"""The bars for which a plain strategy's market order waits for a fill to be reported."""
DIVERGED = (
    "replaying the strategy gave other holdings than the account has, as after a correction or a "
    "change of its file or settings; it carries on from the account's"
)


def catch_up(
    store: Store,
    market: Market,
    spec: StrategySpec,
    arriving: Sequence[AppliedAction] = (),
    calibration: Calibration | None = None,
) -> tuple[Ledger, State, list[str]]:
    """The records of the market's bars after the stored state, the new state, and any warnings.

    For a stateless strategy, earlier bars only fill the lookback. Any other lives through them
    from the account's start, to regain whatever it remembers. Either way, the stored state then
    takes over. An outside broker's fills are booked, and none is simulated. There, a stateless
    strategy decides on the last bar alone. The holdings that are ``arriving`` open the account,
    and its loss bound starts from any ``calibration``.
    """
    setup, state, last = store.setup, store.state, market.dates[-1].date()
    settings, replay, simulated = setup.settings, not spec.stateless, setup.broker == "simulated"
    start, dividends = settings.start or dt.date.min, setup.broker != "alpaca"
    since = start if state is None else state.date + dt.timedelta(days=1)
    flows: dict[dt.date, float] = defaultdict(float)
    stored = store.records("flows")
    for flow in stored:
        flows[flow.date] += flow.amount * (flow.kind != PLANNED)  # a replay makes those itself
    opening = state or State(dt.date.min, settings.cash + flows[dt.date.min])
    settings = replace(settings, cash=max(settings.cash + flows[dt.date.min], 0.01), end=None)
    fills = [] if simulated else on_bars(store.ahead(), market.dates.date)
    if not replay:
        settings = replace(settings, start=max(since, start) if simulated else last)
    elif state is not None:
        arriving = [action for action in store.records("actions") if action.kind == OPENING]
    own_orders = setup.broker == "manual" and not spec.rebalances
    on_margin = any(store.permits)
    ended: list[State] = []
    warnings: list[str] = []

    def prepare(account: Account) -> None:
        account.arriving = list(arriving)
        account.repays = (opening.cash < 0 or not simulated) and not on_margin
        if state is None:
            account.opens = start
        if not simulated:
            account.follow_broker([*(store.records("fills") if replay else ()), *fills], dividends)

    def after_bar(running: Running) -> None:
        account, day = running.account, running.account.tape.date
        if calibration and running.rebalancer and day < start:
            running.rebalancer.trader.bound.state = calibration
        for order in account.waiting() if own_orders else ():
            if order.terms()[0] == "Market":
                order.last_bar = min(order.last_bar, account.tape.bar + LIFE)
        if state is not None and day <= state.date:
            # The stored transfers include those that a replayed strategy has just made again.
            again = [flow.amount for flow in account.flows if flow.date in (day, dt.date.min)]
            account.flows.clear()
            account.cash += flows.get(day, 0.0) - sum(again)
            account.deposited += flows.get(day, 0.0) - sum(again)
        if state is not None and day == state.date:
            if replay and account.state().shares != state.shares:
                warnings.append(DIVERGED)
            # A replay knows of the fills that were reported after the stored orders were made.
            own = replace(state, orders=account.state().orders) if own_orders else state
            running.restore(own)
            if on_margin and not account.on_margin:  # what an earlier strategy began still stands
                account.may_short = state.cash < 0 or any(fill.shares < 0 for fill in fills)
            account.deposited = sum(f.amount for f in stored if f.date > dt.date.min)
            if running.rebalancer is not None:
                running.rebalancer.retired = [market.tickers.index(t) for t in setup.retired]
        if day == last:
            ended.append(running.capture())

    ledger = engine.run(market, spec, settings, since, after_bar, prepare)
    setup.check_margin(ledger.on_margin)  # a file of weights may have changed
    ledger = ledger if simulated else replace(ledger, fills=fills)
    check_ledger(ledger, market, spec, settings, opening, simulated, dividends)
    if settings.deposit >= 0:  # then any withdrawal that had waited for sales was asked for by hand
        flown = [replace(f, kind="transfer") if f.amount < 0 else f for f in ledger.flows]
        ledger = replace(ledger, flows=flown)
    actions = [store.prices.labelled(action) for action in ledger.actions]
    notes = [note for note in ledger.notes if not note.startswith(UNREACHED)]  # later runs use them
    return replace(ledger, actions=actions, notes=notes), ended[-1], warnings + notes
