"""One run of an account."""

import datetime as dt
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bt_robust import audit
from bt_robust.display import Brief
from bt_robust.ledger.records import CORRECTION, RECORDS, Ledger
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import Market
from bt_robust.market.checks import currency_mix
from bt_robust.market.findings import SERIOUS, unsound
from bt_robust.paper.daily import exchange, opening, price_checks
from bt_robust.paper.daily.catch_up import catch_up
from bt_robust.paper.daily.intake import take_in
from bt_robust.paper.orders import owned, sell_retired
from bt_robust.paper.setup import bars_needed
from bt_robust.paper.storage.store import Correction, Store
from bt_robust.serialization import fields_of, plain
from bt_robust.simulation import StrategySpec, strategy_files
from bt_robust.simulation.result.benchmark import Benchmark

if TYPE_CHECKING:
    from bt_robust.paper.brokers.alpaca.order_sync import OrderSync


@dataclass(frozen=True, repr=False)
class RunReport(Brief):
    """What one run did.

    ``date`` is the account's last close, ``new`` has the records of the bars taken in, and
    ``orders`` are those for the next open. ``tickets`` are the orders at Alpaca, and
    ``corrections`` what the source had changed in earlier bars. ``order_list`` has the orders in
    lots, with prices.
    """

    date: dt.date | None
    cash: float
    value: float
    new: Ledger
    orders: list[OpenOrder]
    notices: list[str]
    dry_run: bool = False
    tickets: list[Any] = field(default_factory=list)
    corrections: list[Correction] = field(default_factory=list)
    order_list: list[dict[str, Any]] = field(default_factory=list)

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
) -> tuple[Ledger, list[Correction], list[str]]:
    """Take in the market's bars up to ``today``. Gives their records, corrections and warnings."""
    setup, state = store.setup, store.state
    if state is not None and state.date >= (setup.settings.end or dt.date.max):
        return Ledger(), [], [f"the account ended on {state.date}"]
    setup, market = setup.refreshed(market, state.date if state else None)
    store.setup = setup
    price_checks.check_age(market, today, tolerance)
    priced, rate_warnings = exchange.convert(store, setup.settings, market, today)
    market = priced.listed  # prices are checked and stored in each listing's own currency
    spec = StrategySpec.of(setup.strategy)
    known = market.dates[market.dates <= pd.Timestamp(today)]
    if sold := {*setup.retired} - owned(store):  # their exchange's days are no bars any more
        rest = market.close.loc[known].drop(columns=list(sold), errors="ignore")
        known = known[rest.notna().any(axis=1)]
    warnings = _code_warnings(store, spec)
    if isinstance(setup.settings.benchmark, Benchmark):
        warnings += setup.settings.benchmark.warnings(known[:0])
    if state is not None:
        first = pd.Timestamp(state.date + dt.timedelta(days=1))
    elif not len(known) or known[-1].date() < (setup.settings.start or dt.date.min):
        start = setup.settings.start or market.dates[0].date()
        return Ledger(), [], [f"the account starts on {start}"]
    elif (first := opening.first_bar(setup, known)) == known[-1] and not setup.settings.start:
        first = known[-1 - price_checks.LAG :][0]  # it may start on the latest complete bar
    known, more = price_checks.complete_bars(store, market, known, first, tolerance.allow_missing)
    warnings += more
    corrections: list[Correction] = []
    calibration = None
    if state is None:
        new, arriving, more = opening.open_account(store, spec, priced, known)
        if setup.broker == "alpaca" or not setup.settings.start:
            calibration = opening.calibration(store.setup, spec, priced, new[0])
    else:
        new, arriving = known[known >= first], []
        corrections, more = take_in(store, market, new, tolerance.accept_restated)
    warnings += more
    if not len(new):
        return Ledger(), corrections, warnings

    needed = bars_needed(spec, setup.settings)
    window = store.prices.market(needed and needed + len(new))
    events, rejected = ([], 0) if sync is None else sync.collect(new[0].date())
    ledger, store.state, more = catch_up(store, window, spec, arriving, calibration)
    if sync is not None:
        ledger = replace(ledger, events=events + ledger.events, rejected_orders=rejected)
    store.append(ledger)
    sell_retired(store, spec)
    more += [
        f"on {action.date}, {action.shares_after - action.shares_before:g} more {action.ticker} "
        "were sold than the account held, and are booked as bought back; check that day's fills"
        for action in ledger.actions
        if action.kind == CORRECTION
    ]
    first_of_all = unsound([*priced.notes, *currency_mix(priced)])
    warnings = first_of_all + store.keep_new_warnings(rate_warnings) + warnings
    if ledger.rebalances:  # the account's result keeps these, so they are not stored
        warnings += setup.settings.costs.doubts()
        warnings += audit.warnings_before_fills(Ledger(rebalances=ledger.rebalances[-1:]), window)
    return (
        ledger,
        corrections,
        warnings + store.keep_new_warnings([*more, *_jumps(market, window, new)]),
    )


def _jumps(source: Market, stored: Market, new: pd.DatetimeIndex) -> list[str]:
    confirmed = {(n.ticker, n.date) for n in source.notes if n.kind == "confirmed-jump"}
    return [
        str(found)
        for found in (*source.notes, *stored.findings)
        if found.kind in SERIOUS
        and str(new[0].date()) <= found.date <= str(new[-1].date())
        and (found.ticker, found.date) not in confirmed
    ]


def _code_warnings(store: Store, spec: StrategySpec) -> list[str]:
    if spec.source is None:
        return []
    digest, before = strategy_files.digest_of(spec.source), store.get("strategy_digest")
    store.put("strategy_digest", digest)
    if before in (None, digest):
        return []
    return store.keep_new_warnings(
        [f"{spec.file} has changed (now {digest[:12]}); the new code decides from here"]
    )
