"""Changing a running account's setup, from its next bar."""

import datetime as dt
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bt_robust.errors import DataError, SettingError
from bt_robust.ledger.cash import CashRate
from bt_robust.ledger.margin import Margin
from bt_robust.market import Market, ReadOptions
from bt_robust.optimize import Constraint
from bt_robust.options import SETTINGS
from bt_robust.paper.daily import exchange
from bt_robust.paper.daily.intake import take_in
from bt_robust.paper.daily.source import prices_of
from bt_robust.paper.orders import owned, sell_retired
from bt_robust.paper.params import changed_spec
from bt_robust.paper.setup import Setup, bars_needed, source_of, storable
from bt_robust.paper.storage.store import Change, Store
from bt_robust.serialization import encode, fields_of, plain
from bt_robust.simulation import StrategySpec
from bt_robust.simulation.result.benchmark import Benchmark
from bt_robust.simulation.settings import split_options
from bt_robust.tickers import matched, separated
from bt_robust.uncertainty import Forecasts
from bt_robust.validate import listing

FIXED = {"cash": "use bt-robust paper deposit or withdraw", "start": "that day has passed"}


def wished(
    old: Setup,
    started: bool,
    strategy: Any,
    prices: Any,
    tickers: Collection[str] | None,
    reading: ReadOptions | None,
    options: Mapping[str, Any],
    limits: Sequence[Constraint] = (),
) -> Setup:
    """The setup with these parts changed. See :meth:`PaperAccount.set`."""
    if "holdings" in options and not StrategySpec.of(old.strategy).accepts("holdings"):
        raise SettingError("the opening holdings cannot be set; make a new account with them")
    for name in FIXED.keys() & options.keys() if started else ():
        # The file of options that made the account may be given again.
        if plain(options[name]) != plain(getattr(old.settings, name, None)):
            raise SettingError(
                f"the {name} of an account that has run cannot be set: {FIXED[name]}"
            )
        options = {key: value for key, value in options.items() if key != name}
    given = {k: v for k, v in fields_of(reading or ReadOptions()).items() if v not in (None, ())}
    given |= {name: options[name] for name in fields_of(old.reading) if name in options}
    if "actions" in given:
        given["actions"] = (
            os.path.abspath(os.path.expanduser(a)) if (a := given["actions"]) else None
        )
    options = {name: value for name, value in options.items() if name not in given}
    target = StrategySpec.of(old.strategy if strategy is None else strategy)
    settings, params = split_options(old.settings, options, [target])
    return replace(
        old,
        prices=old.prices if prices is None else source_of(prices),
        reading=replace(old.reading, **given),
        tickers=old.tickers if tickers is None else sorted(tickers) or None,
        strategy=changed_spec(old.strategy, strategy, params, limits),
        settings=settings if "cash" in options else replace(settings, cash=old.settings.cash),
        broker_s_cash=old.broker_s_cash and "cash" not in options,
    )


def change(store: Store, new: Setup) -> tuple[Change, Market, list[str]]:
    """Check a new setup against its prices, and store it. Gives the record, those, and warnings."""
    old, state, known = store.setup, store.state, list(store.prices.digests())
    held = sorted(owned(store))
    new.check()
    if (new.prices, new.tickers) != (old.prices, old.tickers):
        offered = prices_of(replace(new, retired=[]), known)
        named = matched(new.tickers or (), offered.tickers)
        if unknown := sorted({*named} - {*offered.tickers, *(old.tickers or ())}):
            raise DataError(f"there are no prices for {listing(unknown)}")
        new = replace(new, retired=[t for t in known if t not in offered.close])
    new, market = _refreshed(old, new, prices_of(new, known, held), state.date if state else None)
    if state is not None:
        market = exchange.convert(store, new.settings, market)[0].listed
    index = new.settings.benchmark
    if isinstance(index, Benchmark) and index.among_prices and index.name in known:
        raise SettingError(f"{index.name} is a stock of the account, and so no benchmark")
    absent = [ticker for ticker in held if ticker not in market.close]
    if absent and (state is None or (new.prices != old.prices and _live(store, absent))):
        raise DataError(
            f"{listing(absent)} is held, and would have no prices; keep them until it is sold, "
            "which removing it with --tickers brings about"
        )
    spec = StrategySpec.of(new.strategy)
    warnings = [] if state is None else _store_history(store, market, spec, new)
    new.check_strategy(market if state is None else store.prices.market())
    was, now = _flat(replace(old, strategy=storable(old.strategy))), _flat(new)
    changed = (k for k in was | now if encode(was.get(k)) != encode(now.get(k)))
    settings = {name: plain([was.get(name), now.get(name)]) for name in changed}
    terms = {name: getattr(old.settings, name) for name in ("costs", "delisting", "lot_size")}
    terms |= vars(Margin.of(old.settings))
    record = Change(state.date if state else dt.date.min, settings, encode(terms))
    store.setup = new
    store.add("changes", [record] if settings else [])
    sell_retired(store, spec)
    if leaving := [ticker for ticker in held if ticker in new.retired]:
        warnings.append(f"{listing(leaving)} will be sold, on the first bar with a price")
    tradable = spec.value("tradable") if spec.rebalances and "tradable" in settings else None
    if tradable and (
        kept := [t for t in held if t not in (*matched(separated(tradable), held), *leaving)]
    ):
        warnings.append(
            f"{listing(kept)} is not tradable now, and is kept; --tickers would sell it"
        )
    return record, market, warnings


def _refreshed(
    old: Setup, new: Setup, market: Market, last: dt.date | None
) -> tuple[Setup, Market]:
    """The new setup with its files read. The interest that was paid keeps its rates."""
    fresh, market = new.refreshed(market, None)
    before, settings = old.settings, fresh.settings
    if new.settings.benchmark is before.benchmark:
        settings = replace(settings, benchmark=before.benchmark)
    if new.settings.cash_rate == before.cash_rate:
        settings = replace(settings, cash_rate=before.cash_rate)
    elif last is not None:
        zero = CashRate((1, dt.date.max.toordinal()), (0.0, 0.0))
        paid, coming = (CashRate.of(each.cash_rate) or zero for each in (before, settings))
        settings = replace(settings, cash_rate=paid.followed_by(coming, last))
    return replace(new, settings=settings), market


def _live(store: Store, tickers: list[str]) -> bool:
    return bool(store.prices.market(2, tickers).close.iloc[-1].notna().any())


def _store_history(store: Store, market: Market, spec: StrategySpec, setup: Setup) -> list[str]:
    """Store the past of new tickers, and the bars that a longer lookback needs. Gives warnings."""
    prices, needed = store.prices, bars_needed(spec, setup.settings)
    dates = prices.dates()
    prices.add(market, dates, {*market.tickers} - {*prices.digests()})
    earlier = market.dates[market.dates < dates[0]]
    lacking = len(earlier) if needed is None else needed - len(dates)
    if lacking > 0 and len(earlier) and (needed or setup.strategy != store.setup.strategy):
        prices.extend_back(earlier[-lacking:])
        return take_in(store, market, dates[:0], accept_restated=False)[1]
    return []


def _flat(setup: Setup) -> dict[str, Any]:
    settings, flags = fields_of(setup.settings), {row.sets: row.name for row in SETTINGS.values()}
    parts = {
        flags.get(f"{part}.{name}", name): value
        for part in ("costs", "delisting")
        for name, value in vars(settings.pop(part)).items()
    }
    whole: dict[str, Any] = {
        "strategy": setup.strategy.strategy,
        "prices": setup.prices,
        "tickers": setup.tickers,
    }
    if isinstance(rate := settings["cash_rate"], CashRate):
        settings["cash_rate"] = rate.source or rate.values[-1]
    if isinstance(given := setup.strategy.params.get("forecasts"), Forecasts):
        whole |= {"forecast_life": given.life, "missing_forecasts": given.missing}
    params = {k.replace("weight_table", "weights"): v for k, v in setup.strategy.params.items()}
    return whole | vars(setup.reading) | settings | parts | params
