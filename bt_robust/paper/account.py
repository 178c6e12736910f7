"""``PaperAccount``: the Python side of ``bt-robust paper``."""

import os
import uuid
import warnings
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bt_robust import validate
from bt_robust.errors import BtRobustWarning, SettingError
from bt_robust.ledger import Delisting
from bt_robust.ledger.state import OpenOrder
from bt_robust.market import Market, ReadOptions
from bt_robust.market.load import Source, open_prices
from bt_robust.market.trades import fill_table, read_fills
from bt_robust.optimize import Constraint
from bt_robust.paper import books, changes, database, manual, opening
from bt_robust.paper.orders import owned, present
from bt_robust.paper.price_checks import Tolerance
from bt_robust.paper.run import RunReport, advance
from bt_robust.paper.setup import BROKERS, Setup, latest_day, source_of, storable
from bt_robust.paper.slippage import slippage_of
from bt_robust.paper.source import prices_of
from bt_robust.paper.store import Store
from bt_robust.paper.transfers import transfer
from bt_robust.simulation import BacktestResult, Settings, StrategySpec
from bt_robust.simulation.backtests import check_lots
from bt_robust.simulation.benchmark import chosen_of
from bt_robust.simulation.serialization import plain
from bt_robust.simulation.settings import apply_options


class PaperAccount:
    """An account in one SQLite file. Each method opens the file, does its work and closes it."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)

    def __repr__(self) -> str:
        return f"PaperAccount({str(self.path)!r})"

    @classmethod
    def create(
        cls,
        path: str | os.PathLike[str],
        prices: str | os.PathLike[str],
        strategy: Any = "moving-window",
        settings: Settings | None = None,
        *,
        reading: ReadOptions | None = None,
        tickers: Collection[str] | None = None,
        broker: str = "simulated",
        holdings: Any = None,
        **options: Any,
    ) -> "PaperAccount":
        """Set an account up on ``prices``: a path that is kept up to date, or "yahoo:TICKERS".

        Strategy, settings and options are as for :func:`backtest`. Without a ``start``, the
        account starts on the latest bar of its first run. ``broker`` is "simulated", "manual" or
        "alpaca". ``holdings`` are shares by ticker, or pairs of shares and cost price, or a file
        or a DataFrame of them. Beside those, the cash is 0 unless it is given.
        """
        validate.choice("broker", broker, BROKERS)
        where = source_of(prices)
        if isinstance(holdings, int) and StrategySpec.of(strategy).accepts("holdings"):
            options, holdings = options | {"holdings": holdings}, None  # a class had the name first
        own_cash = "cash" in options or (settings is not None and settings.cash != Settings.cash)
        spec, settings = apply_options(strategy, settings, options)
        if holdings is not None and not own_cash:
            settings = replace(settings, cash=0.0)
        if (
            broker == "manual"
            and settings.delisting == Delisting()
            and "delist_after" not in options
        ):
            settings = settings.changed(delist_after=None)  # no real broker pays a suspension out
        reading = reading or ReadOptions()
        if reading.actions:
            reading = replace(reading, actions=os.path.abspath(reading.actions))
        chosen = sorted(tickers) if tickers else None
        setup = Setup(
            uuid.uuid4().hex[:16], where, reading, chosen, storable(spec), settings, broker
        )
        setup = replace(setup, broker_s_cash=broker == "alpaca" and not own_cash)
        setup.check()
        with database.created(Path(path)) as connection:
            market = chosen_of(open_prices(where, reading), chosen, settings.benchmark)
            setup, market = setup.refreshed(market, None)
            check_lots(settings, market)
            setup = opening.with_holdings(setup, holdings, market)
            setup.rehearse(market)
            Store(connection, Path(path)).setup = _checked_at_broker(setup, market, opening=True)
        return cls(path)

    def run(
        self,
        as_of: Any = None,
        *,
        dry_run: bool = False,
        prices: Source | None = None,
        max_age: int | None = None,
        allow_missing: bool = False,
        accept_restated: bool = False,
        accept_broker: bool = False,
        wait: float = 30.0,
    ) -> RunReport:
        """Take in every new bar up to ``as_of`` (by default today), in one transaction.

        ``prices`` stands in for the account's own source, for this run. The run stops with a
        :class:`RunStoppedError` if the prices end over ``max_age`` days ago, lack a stock on the
        one new bar, are on another scale, or if Alpaca's books differ; the flags let each pass.
        There, purchases ``wait`` that many seconds for the sales that pay for them.
        """
        if max_age is not None:
            validate.whole("max_age", max_age, 0)
        validate.number("wait", wait)
        day = None if as_of is None else validate.day("as_of", as_of)
        tolerance = Tolerance(max_age, allow_missing, accept_restated)
        # Prices are loaded before the lock is taken, since a download can be slow.
        with Store.glance(self.path) as store:
            setup, known, held = store.setup, store.prices.digests(), owned(store)
        market = prices_of(setup, known, held, prices, allow_missing)
        with Store.open(self.path, write=True) as store:
            if (now := store.setup).sources != setup.sources:  # they were set meanwhile
                market = prices_of(now, known, held, prices, allow_missing)
            sync = None
            if now.broker == "alpaca":
                from bt_robust.paper.alpaca.order_sync import OrderSync

                sync = OrderSync(store, dry_run, accept_broker, wait)
            today = latest_day(day, now.settings)
            earlier = present(store).orders
            new, corrections, notices = advance(store, market, today, tolerance, sync)
            if sync is not None:
                notices += sync.trade()
            state = store.state
            if now.broker == "manual":
                notices += manual.reminders(earlier, new)
            if state is not None and not (new.days or notices):
                notices = [f"no new bar: the account stays at the close of {state.date}"]
            report = RunReport(
                state.date if state else None,
                store.cash,
                store.value,
                new,
                present(store).orders,
                notices,
                dry_run,
                sync.sent if sync else [],
                corrections,
            )
            if not dry_run:
                store.commit()
        return report

    def fill(
        self,
        fills: Any = None,
        *,
        undo: bool = False,
        reading: ReadOptions | None = None,
        **one: Any,
    ) -> manual.FillReport:
        """Book real fills in an account whose broker is "manual", all of them or none.

        ``fills`` is a file or a DataFrame of date, ticker, signed shares, price and fee. One fill
        may be given by those keywords. Fills that are booked already are passed over, or with
        ``undo`` taken back. ``reading`` settles a file's dates and numbers, if they are unclear.
        """
        if (fills is None) == (not one):
            raise SettingError(
                "give either a table of fills, or one's date, ticker, shares and price"
            )
        with Store.open(self.path, write=True) as store:
            usual, lot = store.setup.reading, store.setup.settings.lot_size
            table = fill_table(**one) if one else read_fills(fills, reading, usual, lot)
            report = manual.book(store, table, undo)
            store.commit()
        return report

    def set(
        self,
        strategy: Any = None,
        *,
        prices: str | os.PathLike[str] | None = None,
        tickers: Collection[str] | None = None,
        reading: ReadOptions | None = None,
        limits: Sequence[Constraint] = (),
        **options: Any,
    ) -> dict[str, list[Any]]:
        """Change the setup from the next bar. Gives each setting's old and new value.

        The options are those of :meth:`create`, and the fields of :class:`ReadOptions`, such as
        ``actions``. Whatever is left out stays, also for another ``strategy``. ``tickers`` is the
        whole list, or empty for all: one that leaves it is sold. Each of ``limits`` takes the place
        of a constraint of its kind, where ``constraints`` would replace them all.
        """
        with Store.open(self.path, write=True) as store:
            old, started = store.setup, store.state is not None
            new = changes.wished(old, started, strategy, prices, tickers, reading, options, limits)
            record, market, notices = changes.change(store, new)
            if record.settings.keys() & {"prices", "tickers", "lot_size", "cash"}:
                _checked_at_broker(store.setup, market, opening=not started)
            store.commit()
        _warn(notices)
        return record.settings

    def deposit(self, amount: float) -> float:
        """Add cash, which the next rebalance invests. Gives the cash there is then."""
        validate.number("the amount", amount, 0, 1e15, strict=True)
        return self._transfer(float(amount))

    def withdraw(self, amount: float) -> float:
        """Take cash out. Gives the cash there is then.

        If the idle cash is too little, holdings are sold, and it is paid once they have been.
        """
        validate.number("the amount", amount, strict=True)
        return self._transfer(-float(amount))

    def _transfer(self, amount: float) -> float:
        with Store.open(self.path, write=True) as store:
            notices = transfer(store, amount)
            store.commit()
            cash = present(store).cash
        _warn(notices)
        return cash

    def result(self) -> BacktestResult:
        """The account's whole record, as a backtest's. It reads only the account's file."""
        with Store.open(self.path) as store:
            return _result(store)

    def orders(self) -> list[OpenOrder]:
        """The orders for the next open, less what has been filled of them."""
        with Store.open(self.path) as store:
            return present(store).orders

    def status(self) -> dict[str, Any]:
        """:meth:`result` as JSON data, with the ``holdings``, the open ``orders`` and more.

        ``owed`` waits for sales to be withdrawn. ``slippage`` is that of an outside broker's fills.
        ``corrections`` and ``changes`` list what the source and :meth:`set` have changed.
        """
        result, more = overview(self.path)
        return result.to_dict() | more


def overview(path: Path) -> tuple[BacktestResult, dict[str, Any]]:
    """An account's result, and what its status has besides, from one reading of its file."""
    with Store.open(path) as store:
        result, setup = _result(store), store.setup
        state = present(store)
        outside = setup.broker != "simulated"
        now = {
            "holdings": state.shares,
            "orders": state.orders,
            "prices": setup.prices,
            "broker": setup.broker,
            "owed": sum(state.owed, 0.0),
            "slippage": slippage_of(result.ledger, result.market) if outside else None,
            "corrections": store.records("corrections"),
            "changes": [
                {"date": change.date, "setting": name, "old": old, "new": new}
                for change in store.records("changes")
                for name, (old, new) in change.settings.items()
            ],
        }
    return result, plain(now)


def _warn(notices: list[str]) -> None:
    for notice in notices:
        warnings.warn(notice, BtRobustWarning, stacklevel=3)


def _result(store: Store) -> BacktestResult:
    setup, notes, (ledger, market) = store.setup, store.notices(), books.with_ahead(store)
    if ahead := store.ahead():
        notes.append(
            f"{len(ahead)} fills are later than the last close that was taken in, so the values "
            "since rest on their prices until a run has more"
        )
    if setup.holdings and not ledger.days:
        notes.append("the holdings are in no figure until the first run has valued them")
    if count := sum(bool(each.shares or each.cash) for each in store.records("corrections")):
        notes.append(f"{count} corrections by the source were booked; paper history lists them")
    if overdrawn := [day.date for day in ledger.days if day.cash < -0.005]:
        notes.append(
            f"the cash was overdrawn on {len(overdrawn)} days from {overdrawn[0]}, which magnifies "
            "their returns"
        )
    return BacktestResult(setup.strategy, setup.settings, market, ledger, tuple(notes))


def _checked_at_broker(setup: Setup, market: Market, opening: bool) -> Setup:
    if setup.broker != "alpaca":
        return setup
    from bt_robust.paper.alpaca.admission import admitted

    return admitted(setup, market, opening)
